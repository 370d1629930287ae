"""Predicts the outcome and the duration of one attempt of one action.

- `model` is the protocol that a model implements, and `plugins/` has one file for each model.
- `learning/` has the statistics behind the default model, and `learning/learner.py` is its map.
- `predictor` combines a model with the domain file's priors and with the fleet's experience, and
  `step_prediction` adds timeouts and the other ways in which a step can fail.
- `backtest` scores the models on a log, `drift` notices when an action has changed, and `factors`
  finds what is associated with its failures.
"""
