# 2: 'initial' is wrong: 'a or b' has alternatives.
initial: a or b
