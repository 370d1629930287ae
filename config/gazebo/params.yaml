/**:
  ros__parameters:
    use_sim_time: true

/**/ft_classifier:
  ros__parameters:
    topic: wrench  # As in bridge.yaml
