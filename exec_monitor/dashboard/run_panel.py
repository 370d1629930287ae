"""The Run button, and the confirmation that must follow it."""

import time
from collections.abc import Callable
from typing import NamedTuple

from python_qt_binding.QtWidgets import QCheckBox, QFrame

from exec_monitor.dashboard.parts import Text, button, side_by_side, stack
from exec_monitor.dashboard.robot_link import RobotLink

CONFIRM_SECONDS = 30.0


class Offer(NamedTuple):
    """A task that may be run, since its assessment, or the lack of one, is in sight."""

    link: RobotLink
    task: str
    deadline: float
    facts: str
    is_assessed: bool


class RunPanel(QFrame):  # type: ignore[misc]
    """Asks whether to run an offer. The task is sent in the click that confirms it, or never."""

    def __init__(self, current_offer: Callable[[], Offer | str]) -> None:
        """`current_offer` gives what may be run now, or else why nothing may."""
        super().__init__()
        self.run, self.obstacle = button("Run...", self._open), Text()
        self.question, self._about_facts = Text(is_bold=True), Text()
        self.facts_are_true = QCheckBox("These facts are true now. Tell the executor.")
        self.confirm, self.back = (
            button("Move the robot", self._send),
            button("Back", self.withdraw),
        )
        warning = Text(
            "Stand clear: the robot moves at once, and goes on if this window is closed."
        )
        # A double click on Run must not land on the confirmation, so that is at the other side.
        controls = side_by_side(self.confirm, self.back, (warning, 1))
        stack(self, self.question, self._about_facts, self.facts_are_true, controls)
        self.layout().setContentsMargins(8, 8, 8, 8)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self._current_offer = current_offer
        self._offer: Offer | None = None
        self._lapses_at = 0.0
        self.withdraw()

    def refresh(self) -> None:
        """Withdraws the question if it is old, or if what it is about has changed."""
        offer = self._current_offer()
        if offer != self._offer or time.monotonic() > self._lapses_at:
            self.withdraw()
        self.run.setEnabled(isinstance(offer, Offer) and not self._offer)
        self.obstacle.say("" if isinstance(offer, Offer) else offer)
        is_agreed = self._offer and (not self._offer.facts or self.facts_are_true.isChecked())
        self.confirm.setEnabled(bool(is_agreed))

    def withdraw(self) -> None:
        """Takes the question away."""
        self._offer = None
        self.facts_are_true.setChecked(False)
        self.hide()

    def _open(self) -> None:
        if not isinstance(offer := self._current_offer(), Offer):
            return
        self._offer, self._lapses_at = offer, time.monotonic() + CONFIRM_SECONDS
        blind = "" if offer.is_assessed else ", with no assessment"
        self.question.say(f"On the robot {offer.link.namespace}{blind}, run {offer.task}?")
        self._about_facts.say(
            offer.facts
            and f"The assessment supposed: {offer.facts}. The executor would keep these facts, "
            "also for later tasks. To run without them, clear them and assess again."
        )
        self.facts_are_true.setVisible(bool(offer.facts))
        self.show()
        self.refresh()

    def _send(self) -> None:
        self.refresh()
        if (offer := self._offer) and self.confirm.isEnabled():
            offer.link.tasks.send(task=offer.task, state=offer.facts, deadline=offer.deadline)
            self.refresh()
