# 5: Entry 1 of 'steps' is wrong: give 'preempt' at most 20 attempts
actions: {insert: {}}
scripts:
  go:
    steps: [{preempt: insert, attempts: unlimited}]
