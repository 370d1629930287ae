# 4: 'pick(a, b)' has the wrong number of arguments. Call it as 'pick(object)'.
actions: {pick: {parameters: [object]}}
scripts:
  job: {steps: ["pick(a, b)"]}
