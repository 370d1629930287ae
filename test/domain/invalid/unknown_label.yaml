# 6: There is no 'agian' to go to. Did you mean 'again'?
scripts:
  job:
    steps:
      - label: again
      - goto: agian
