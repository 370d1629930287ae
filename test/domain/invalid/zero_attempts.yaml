# 4: 'attempts' is wrong: give a whole number from 1
actions: {pick: }
scripts:
  job: {steps: [{retry: pick, attempts: 0}]}
