"""Gathers a robot's attempts, and stores them.

- What is stored: `attempt`, `failures`, and the executor's `events`.
- `places` clusters the positions in attempts, and `place_table` stores the clusters.
- Where: `store` on a robot and `fleet` for many. Both answer the queries of `reader`.
- From action goals, live or in a bag: `protocol` reads the messages, `tracking` follows each
  `observed_goal`, `rules` gives its outcome, and `goal_log` makes its attempt. `logger` is the
  live logger's part.
- Goals inside goals: `nesting` finds them, by the `nesting_evidence` on each robot's `timeline`.
- What a goal is: `features` finds it in what the robot shows, and `topic_context` adds to it.
- From files: `importing` reads each through one of the `sources`, such as `csv_log` and `bags`.
  `undated` gives times to a log that has only an order.
"""

from exec_monitor.experience.attempt import Attempt, Outcome
from exec_monitor.experience.errors import ExperienceError, StoreError
from exec_monitor.experience.reader import Reader
from exec_monitor.experience.store import Store, default_store_path

__all__ = [
    "Attempt",
    "ExperienceError",
    "Outcome",
    "Reader",
    "Store",
    "StoreError",
    "default_store_path",
]
