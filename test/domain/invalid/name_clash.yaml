# 4: 'pick' is also an action. Rename one.
actions: {pick: }
scripts:
  pick: {steps: [pick]}
