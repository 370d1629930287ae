# 3: 'pre' is wrong: 'on(a' lacks a bracket.
actions:
  pick: {pre: [on(a, b)]}
