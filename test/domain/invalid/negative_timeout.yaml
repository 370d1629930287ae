# 4: 'timeout' is wrong: give a number of seconds from 0
actions: {pick: }
scripts:
  job: {steps: [{call: pick, timeout: -1}]}
