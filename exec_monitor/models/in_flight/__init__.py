"""Predicts a running goal's chance and time left, from what has been heard of it so far.

Start with `flight`, which follows one goal, and `model`, which holds what past goals showed.
`gauge` reads the work left from feedback, and `stall` tells when that has stopped falling.
`signs` describes a moment by numbers, and `neighbours` finds the past moments that were like it.
`stopping` finds when to give a goal up, and `giving_up` learns that as goals end, and checks it.
`learner` keeps both up to date, and `playback` predicts a past goal as it ran. `backtest` drives
those two over a whole log, and `replay` over one action, for `store_models` in the plan monitor.
"""
