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
