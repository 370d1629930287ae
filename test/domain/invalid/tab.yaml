# 3: This is not YAML
actions:
	pick:
