# 3: Unknown key 'paramters'. Did you mean 'parameters'?
actions:
  pick: {paramters: [object]}
