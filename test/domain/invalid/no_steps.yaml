# 3: 'steps' is missing. Add it.
scripts:
  job:
