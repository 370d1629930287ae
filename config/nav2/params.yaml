/**/executor:
  ros__parameters:
    server_timeout: 30.0  # Nav2's servers come up late, once their lifecycle nodes are active
