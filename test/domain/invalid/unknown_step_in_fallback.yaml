# 8: 'wave' is not an action or a script.
actions: {pick: }
scripts:
  job:
    steps:
      - fallback:
          - pick
          - wave
