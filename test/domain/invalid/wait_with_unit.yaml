# 4: 'wait' is wrong: give a number of seconds from 0
actions: {pick: }
scripts:
  job: {steps: [{wait: 5s}]}
