"""The facts that an assessment starts from, and buttons to set them."""

from collections.abc import Callable, Sequence
from functools import partial

from python_qt_binding.QtWidgets import QLineEdit, QWidget

from exec_monitor.dashboard.parts import TitledBox, button, side_by_side, stack
from exec_monitor.dashboard.table import Table
from exec_monitor.domain import DomainError
from exec_monitor.domain.conditions import Literal, parse_literals

_LABELS = {True: "Set true", False: "Set false", None: "Unset"}


class FactsPanel(TitledBox):
    """A button edits the selected fact in `field`, which is the one record of what the user set."""

    def __init__(self, field: QLineEdit, on_change: Callable[[], None]) -> None:
        self.table = Table("Fact", "Value", "From")
        self.buttons = {
            value: button(label, partial(self._set, value)) for value, label in _LABELS.items()
        }
        controls = side_by_side(*self.buttons.values(), (QWidget(), 1))
        super().__init__("Facts at the start", stack(None, (self.table, 1), controls))
        self._field, self._on_change = field, on_change

    def show_facts(self, given: str, assumed: Sequence[str]) -> None:
        """The panel takes no room if there are none."""
        sources = [("you", given), *(("assumed", text) for text in assumed)]
        rows = [
            (str(fact), str(holds).lower(), source)
            for source, text in sources
            for fact, holds in _literals(text) or ()
        ]
        self.table.show_rows(sorted(rows))
        if not self.table.currentIndex().isValid():
            self.table.selectRow(0)
        self.setVisible(bool(rows))

    def _set(self, value: bool | None) -> None:
        given, row = _literals(self._field.text()), self.table.selected()
        # A field that cannot be read is left as typed, and the assessor says what is wrong with it.
        if given is not None and row and (chosen := _literals(row[0])):
            fact = chosen[0].fact
            literals = [each for each in given if each.fact != fact]
            literals += [] if value is None else [Literal(fact, value)]
            self._field.setText(" and ".join(map(str, literals)))
        self._on_change()


def _literals(text: str) -> Sequence[Literal] | None:
    try:
        return parse_literals(text)
    except DomainError:
        return None
