# 2: The file expands to over
actions: &a {pick: *a}
