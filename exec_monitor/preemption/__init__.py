"""Predicts from sensors that an attempt will fail, and aborts it when that saves time.

The method is that of Watson and Correll. As in their paper, to *preempt* an attempt is to give it
up early and try again. It does not mean that a new goal replaces an old one, as it does in ROS.

- The paper's algorithm: `policy` decides when to abort, and `makespan` has its equations.
- From messages to samples: `wrench`, `channels` for any other topic, and `buffers`.
- From samples to a probability of failure: `signals`, `holding`, `resampling`, `features`, `model`.
- Offline: `reading` loads attempts, `learning` trains, and `trials` and `replay` evaluate.
- On the robot: `tracker` follows attempts, `supervisor` decides what happens to each,
  `online_classifier` classifies one, and `activation` turns preemption on and off.
- On disk: `model_store` and `recordings`.
"""

from exec_monitor.preemption.errors import PreemptionError
from exec_monitor.preemption.makespan import Shares

__all__ = ["PreemptionError", "Shares"]
