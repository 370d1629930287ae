# 1: The file is empty.
