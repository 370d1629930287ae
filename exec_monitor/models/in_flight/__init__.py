"""Predicts a running goal's chance and time left, from what has been heard of it so far.

Start with `flight`, which follows one goal, and `model`, which holds what past goals showed.
`gauge` reads the work left from feedback, and `stall` tells when that has stopped falling.
`signs` describes a moment by numbers, and `neighbours` finds the past moments that were like it.
`learner` keeps a model fitted, for `store_models` in the plan monitor and for `backtest` alike.
"""
