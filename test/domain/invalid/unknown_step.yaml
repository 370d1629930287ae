# 7: 'pik' is not an action or a script. Did you mean 'pick'?
actions: {pick: }
scripts:
  job:
    steps:
      - pick
      - pik
