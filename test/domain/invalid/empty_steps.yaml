# 3: 'steps' is empty.
scripts:
  job: {steps: []}
