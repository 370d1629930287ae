# 3: A script calls itself: a -> b -> a.
scripts:
  a: {steps: [b]}
  b: {steps: [a]}
