# 4: There is no 'out' to go to. Name a label in this list or one around it, or a step from 1 to 1. No jump may leave the steps of a 'repeat'
actions: {pick: }
scripts:
  job: {steps: [{repeat: {goto: out}, times: 2}, {label: out}]}
