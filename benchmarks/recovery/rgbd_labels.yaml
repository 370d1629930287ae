# Relations in the mOSD frames (masks by Richtsfeld, revised by Alexandrov). Model-labelled from the
# colour pictures, before any code ran on them. Numbers are mask values, and 1 is the table.
#
# `rests` has [x, y] where x rests directly on y, and `above` where x is higher up in y's stack.
# Both make under(y, x) true. An object is clear if nothing rests on it. `left` has [x, y] where x
# is left of y, and so y right of x; the table is not asked. All else is false, but the pairs in
# `unsure_side` are not scored for left and right.
learn0: {rests: [[3, 1], [4, 1]]}
learn17: {rests: [[3, 1], [4, 3]], above: [[4, 1]]}
learn18: {rests: [[4, 1], [3, 4]], above: [[3, 1]]}
learn19: {rests: [[3, 1], [4, 3]], above: [[4, 1]]}
learn20: {rests: [[3, 1], [4, 3]], above: [[4, 1]]}
learn21: {rests: [[3, 1], [4, 3], [5, 4]], above: [[4, 1], [5, 1], [5, 3]]}
learn22:
  rests: [[3, 1], [4, 3], [5, 4]]
  above: [[4, 1], [5, 1], [5, 3]]
  unsure_side: [[3, 5]]
learn23: {rests: [[3, 1], [4, 3], [5, 4]], above: [[4, 1], [5, 1], [5, 3]]}
learn24: {rests: [[3, 1], [5, 1], [4, 3], [4, 5]], above: [[4, 1]]}
