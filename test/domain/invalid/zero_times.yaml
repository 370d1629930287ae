# 4: 'times' is wrong: give a whole number from 1
actions: {pick: }
scripts:
  job: {steps: [{repeat: pick, times: 0}]}
