# Parameters of all nodes, at their defaults. Copy this file and pass it as params_file.
/**/experience_logger:
  ros__parameters:
    db: ""
    robot: ""
    rules: ""
    request_results: true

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
    advise_only: false
    switch_margin: 0.05
    switch_hold: 0.3

/**/ft_classifier:
  ros__parameters:
    db: ""
    rules: ""
    topic: ""
    actions: ""
    mode: auto
    spared_share: 0.1
    quota_mb: 500.0

/**/executor:
  ros__parameters:
    domain: ""
    rules: ""
    server_timeout: 10.0
    cancel_timeout: 10.0
