# 4: Entry 1 of 'steps' is wrong: a step is a call, or has
actions: {pick: }
scripts:
  job: {steps: [{repeat: pick}]}
