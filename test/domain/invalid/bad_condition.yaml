# 3: 'pre' is wrong: Cannot read the condition 'a and'
actions:
  pick: {pre: a and}
