# 3: 'success' is wrong: Input should be less than or equal to 1
actions:
  pick: {prior: {success: 80}}
