# 4: Entry 1 of 'steps' is wrong: 'successes' is more than the number of branches. Give 1 to 2
actions: {pick: }
scripts:
  job: {steps: [{parallel: [pick, {wait: 1}], successes: 3}]}
