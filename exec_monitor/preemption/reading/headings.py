"""Recognises what a column of a signal holds, from its heading."""

import re
from functools import lru_cache
from typing import NamedTuple

from exec_monitor.preemption.channels import is_topic_channel
from exec_monitor.preemption.signals import WRENCH
from exec_monitor.tabular.numbers import SECONDS_IN
from exec_monitor.tabular.table import split_unit
from exec_monitor.tabular.text import normalise, split_camel_case

# To newtons and newton metres.
_FORCE_UNITS = {"n": 1.0, "kn": 1e3, "mn": 1e-3, "lbf": 4.448222, "kgf": 9.80665}
_TORQUE_UNITS = {"nm": 1.0, "nmm": 1e-3, "mnm": 1e-3, "ncm": 1e-2, "knm": 1e3, "lbfin": 0.112985}
UNITS = _FORCE_UNITS | _TORQUE_UNITS | SECONDS_IN

_KIND = r"(?P<kind>forces?|torques?|moments?|tau|[ftm])"
_AXES = (
    re.compile(rf"(?:.* )?{_KIND} ?(?P<axis>[xyz])(?: .*)?"),
    re.compile(rf"(?P<axis>[xyz]) {_KIND}"),
)
_UR_LOG = re.compile(r"(?:actual tcp force|ft raw wrench) ([0-5])")
_LOAD = re.compile(r"force|torque|wrench|moment|load|effort|^tau|^(?:ft?|m) ?\d+$")
# The headings that a time column may have, the likeliest first.
_TIMES = (
    r"(?:.* )?stamp secs?|secs?",
    r"(?:.* )?header stamp",
    r"(?:elapsed |rel |relative |sample |sim |ros )?(?:time|t|time ?stamp|stamp|seconds)",
    r"elapsed|zeit|tempo|temps|tiempo|date ?time|epoch|ts|ms|millis|us|micros|ns|s",
    r".*\btime(?:stamp)?\b.*",
)
_NANOSECONDS = re.compile(r"(?:.* )?(?:nanosecs?|nsecs?)")


class Heading(NamedTuple):
    """A column's heading, taken apart.

    `name` is the channel's name, which is one of `WRENCH` where that is recognised. `words` is the
    heading in lower-case words, without its unit. `unit` is empty if none is stated.
    """

    name: str
    words: str
    unit: str

    @property
    def is_load(self) -> bool:
        """Whether the column holds a force or a torque."""
        return self.name in WRENCH or bool(_LOAD.search(self.words))

    @property
    def is_nanoseconds(self) -> bool:
        """Whether the column is the second half of a ROS stamp."""
        return bool(_NANOSECONDS.fullmatch(self.words))

    @property
    def time_rank(self) -> int | None:
        """How likely the column is to be the time: lower is likelier, and None is not at all."""
        ranks = (rank for rank, words in enumerate(_TIMES) if re.fullmatch(words, self.words))
        return None if self.is_load else next(ranks, None)


@lru_cache(maxsize=1_000)
def read_heading(text: str) -> Heading:
    """Takes a heading apart. `Force X [kN]`, `wrench.force.x` and `fx` all name `fx`."""
    text = text.strip()
    whole = _heading(text, "")
    split = _heading(*split_unit(text, UNITS, any_name=False))
    if split.unit in SECONDS_IN and not text.endswith((")", "]")):
        is_half_a_stamp = split.words.endswith("stamp") and split.unit in ("sec", "secs", "nsec")
        is_minimum = split.unit == "min" and split.time_rank is None
        return whole if is_half_a_stamp or is_minimum or split.is_load else split
    # Stored models name a channel such as `joint_torque_1_Nm` with its unit, so that stays.
    longer = _heading(*split_unit(text, _FORCE_UNITS | _TORQUE_UNITS))
    if longer.unit and longer.is_load and longer.unit != split.unit:
        return longer if longer.name in WRENCH else whole._replace(unit=longer.unit)
    return split


def is_axis(name: str) -> bool:
    """Tells whether a name such as `fx` or `force_x` means an axis of the force sensor."""
    return not is_topic_channel(name) and read_heading(name).name in WRENCH


def _heading(name: str, unit: str) -> Heading:
    words = " ".join(re.findall(r"[^\W_]+", normalise(split_camel_case(name))))
    if axis := next(filter(None, (pattern.fullmatch(words) for pattern in _AXES)), None):
        return Heading(("f" if axis["kind"][0] == "f" else "t") + axis["axis"], words, unit)
    if numbered := _UR_LOG.fullmatch(words):
        return Heading(WRENCH[int(numbered[1])], words, unit)
    return Heading(normalise(name), words, unit or (words if words in SECONDS_IN else ""))
