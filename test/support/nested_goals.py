"""Makes up the goals of a robot whose `drive` plans, follows and recovers by other actions."""

import random

from exec_monitor.experience import Attempt


class Site:
    """One robot's log, to which each method adds goals that begin at `now`."""

    def __init__(self, seed=0, robot="", now=1_700_000_000.123):
        self.random, self.robot, self.now = random.Random(seed), robot, now
        self.attempts, self.outer_of = [], {}

    def add(self, action, start, end, outcome="succeeded", inner=(), **fields):
        goal = Attempt(
            action=action,
            start=start,
            duration=end - start,
            outcome=outcome,
            robot=self.robot,
            **fields,
        )
        self.attempts.append(goal)
        self.outer_of |= {each.id: goal.id for each in inner}
        return goal

    def wait(self, low, high):
        self.now += self.random.uniform(low, high)
        return self.now

    def step(self, action, seconds, outcome="succeeded", **fields):
        """A goal that is sent promptly."""
        start = self.wait(0.002, 0.02)
        return self.add(action, start, self.wait(seconds, 1.1 * seconds), outcome, **fields)

    def drive(self, *, fails=False, recovers=False, seconds=None, **fields):
        start, inner = self.now, []
        if fails or recovers:
            error = {"error_code": "208", "error_name": "NO_WAY"}
            inner += [self.step("plan", 0.01, "failed", **error), self.step("turn", 1.5)]
        if fails:
            inner.append(self.step("plan", 2.0, "failed", **error))
        for left in reversed(range(0 if fails else seconds or self.random.randint(4, 12))):
            inner.append(self.step("plan", 0.005))
            begun = self.wait(0.005, 0.02)
            end = self.wait(0.9, 1.0) + 0.05 * bool(left)  # It runs on while the next is planned.
            inner.append(self.add("follow", begun, end, "replaced" if left else "succeeded"))
        outcome = "failed" if fails else "succeeded"
        return self.add("drive", start, self.wait(0.01, 0.03), outcome, inner, **fields)

    def drives(self, count, pause=1.0):
        """Every fifth drive fails, and the one before it recovers."""
        for number in range(count):
            self.drive(fails=number % 5 == 4, recovers=number % 5 == 3)
            self.wait(pause / 2, pause)
        return self

    def tour(self, stops):
        start, inner = self.now, []
        for _ in range(stops):
            self.wait(0.002, 0.01)
            inner.append(self.drive())
            self.wait(0.5, 1.0)
        self.add("tour", start, self.now, inner=inner)
        self.wait(1, 2)
