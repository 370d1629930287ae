# 3: 'parameters' is wrong: a name is repeated.
actions:
  pick: {parameters: [a, a]}
