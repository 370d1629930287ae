# 4: 'pick' is given twice. Remove one.
actions:
  pick:
  pick:
