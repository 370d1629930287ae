# Parameters of all nodes, at their defaults. Copy this file and pass it as params_file.
/**/experience_logger:
  ros__parameters:
    db: ""
    robot: ""
    rules: ""
    domain: ""
    request_results: true
    fleet: ""
    sync_period: 60.0

/**/assessor:
  ros__parameters:
    db: ""
    domain: ""

/**/plan_monitor:
  ros__parameters:
    db: ""
    domain: ""
    rules: ""
    rate: 10.0
    model: learned
    look_ahead: true
    advise_only: false
    switch_margin: 0.05
    switch_hold: 0.3
    cancel_doomed: ""
    spared_share: 0.1

/**/ft_classifier:
  ros__parameters:
    db: ""
    rules: ""
    topic: ""
    channels: ""
    actions: ""
    mode: auto
    spared_share: 0.1
    quota_mb: 500.0

/**/world_state:
  ros__parameters:
    domain: ""

/**/perception:
  ros__parameters:
    domain: ""
    depth_topic: camera/aligned_depth_to_color/image_raw
    info_topic: camera/color/camera_info
    colour_topic: camera/color/image_raw
    detections_topic: detections
    detector: ""
    classes: ""
    min_score: 0.5
    look_time: 4.0
    camera_tilt: 35.0
    close_distance: 0.25

/**/recovery:
  ros__parameters:
    db: ""
    domain: ""
    predictor: auto
    rule: look_ahead
    plan_timeout: 10.0
    ask_weight: 0.25

/**/executor:
  ros__parameters:
    db: ""
    domain: ""
    rules: ""
    server_timeout: 10.0
    cancel_timeout: 10.0
    recovery_budget: 20.0
    help_timeout: 120.0
