# 4: Entry 1 of 'steps' is wrong: a 'label' or a 'goto' takes no time
actions: {pick: }
scripts:
  job: {steps: [{label: top, timeout: 5}]}
