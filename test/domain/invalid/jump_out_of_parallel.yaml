# 4: There is no 'out' to go to. Name a label in this list or one around it, or a step from 1 to 1. No jump may leave the steps of a 'parallel'
actions: {pick: }
scripts:
  job: {steps: [{parallel: [pick, {goto: out}]}, {label: out}]}
