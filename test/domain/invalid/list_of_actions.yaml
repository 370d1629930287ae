# 2: 'actions' must be a mapping.
actions: [pick]
