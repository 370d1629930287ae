# 7: There is no 'out' to go to
actions: {insert: {}}
scripts:
  go:
    steps:
      - label: out
      - {preempt: [insert, {goto: out}], attempts: 2}
