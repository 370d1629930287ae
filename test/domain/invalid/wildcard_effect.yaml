# 3: 'effect' is wrong: 'at(*)' cannot be made true.
actions:
  pick: {success: at(*)}
