# 4: Cannot read the step 'place(a'.
actions: {place: {parameters: [a, b]}}
scripts:
  job: {steps: [place(a, b)]}
