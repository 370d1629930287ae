actions:
  # A head that tracks something gets a new goal before the last has ended.
  - name: head_controller/point_head
    preempts: true
