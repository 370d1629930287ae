# 4: Entry 1 of 'steps' is wrong: give a 'timeout' above 0
actions: {pick: }
scripts:
  job: {steps: [{call: pick, timeout: 0}]}
