"""Says in which ways two context keys are alike, as the parts of a Gaussian process's kernel."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from exec_monitor.models.distribution import Floats
from exec_monitor.models.observation import ContextKey, arguments_in, is_feature

# Positions that are much closer than this, in metres, count as the same spot.
_SPOT = 0.7
# A number's scale is logarithmic above this share of its typical size, and linear around zero.
_LINEAR_BELOW = 0.5
_LINE_SCALE = 4.0  # A number is expected to act along a line more than in any other way.
_ARGUMENT_SET = ""  # No entry of a key has this name.

_Columns = dict[str, Floats]


class Kernel:
    """Compares context keys with the keys that it was made from.

    Each part is one way of being alike:

    - being of the same action, which all keys are;
    - having the same argument in one position, or the same arguments in any order;
    - for a number, lying along a line, and being near;
    - for a position, being at the same spot, and being in the same region;
    - having all positions at the same spots, as two runs of one trip do.

    All but the first are centred on the keys that have the entry, and are 0 for the others. So
    merely having an entry explains nothing. That matters because a failure may hide a feature: a
    goal with no path shows no path's length, but a question about the same goal may give one.
    """

    def __init__(self, keys: Sequence[ContextKey]) -> None:
        rows = [_entries(key) for key in keys]
        self._codes: dict[str, dict[str, float]] = {}
        self._scales: dict[str, tuple[float, float, float]] = {}
        self._regions: dict[str, float] = {}
        names = sorted({name for row in rows for name in row})
        numbers = {name: _numbers(rows, name) for name in names}
        for name in names:
            values = {row[name] for row in rows if name in row}
            stem, known = name[:-2], numbers[name][np.isfinite(numbers[name])]
            if name.endswith(("_x", "_y")) and {f"{stem}_x", f"{stem}_y"} <= {*names}:
                spread = math.hypot(*(np.nanstd(numbers[f"{stem}_{axis}"]) for axis in "xy"))
                self._regions[stem] = max(spread, _SPOT)
                continue
            is_repeated = len(values) < sum(name in row for row in rows)
            if is_repeated and (name == _ARGUMENT_SET or not is_feature(name)):
                self._codes[name] = {value: float(code) for code, value in enumerate(values)}
            if len(set(known.tolist())) > 1:
                unit = _LINEAR_BELOW * float(np.median(np.abs(known[known != 0])))
                scaled = np.arcsinh(known / unit)
                self._scales[name] = unit, float(scaled.mean()), float(scaled.std())
        self._count, self._columns = len(keys), self._encode(rows)
        self._means = _centres(self._among_keys())
        self._grand = _centres(self._means)[:, None]

    def among_keys(self) -> Floats:
        """Returns one square matrix for each part."""
        parts = self._among_keys() + self._grand[..., None]
        return _known(parts - self._means[:, None] - self._means[..., None])

    def to_keys(self, key: ContextKey) -> tuple[Floats, Floats]:
        """Returns, for each part, a key's row of likenesses and its likeness to itself."""
        own = self._encode([_entries(key)])
        rows = self._compare(own, self._columns, (1, self._count))[:, 0]
        means, to_itself = _centres(rows)[:, None], self._compare(own, own, (1, 1))[:, 0]
        rows = rows - means - self._means + self._grand
        return _known(rows), _known(to_itself - 2 * means + self._grand)[:, 0]

    def _among_keys(self) -> Floats:
        return self._compare(self._columns, self._columns, (self._count, self._count))

    def _encode(self, rows: Sequence[dict[str, str]]) -> _Columns:
        columns = {
            f"{stem}_{axis}": _numbers(rows, f"{stem}_{axis}")
            for stem in self._regions
            for axis in "xy"
        }
        for name, codes in self._codes.items():
            coded = [codes.get(row[name], -1.0) if name in row else math.nan for row in rows]
            columns[f"code {name}"] = np.array(coded)
        for name, (unit, mean, deviation) in self._scales.items():
            columns[name] = (np.arcsinh(_numbers(rows, name) / unit) - mean) / deviation
        return columns

    def _compare(self, left: _Columns, right: _Columns, shape: tuple[int, int]) -> Floats:
        def gap(name: str) -> Floats:
            return np.subtract.outer(left[name], right[name])

        def parts() -> Iterator[Floats]:
            yield np.ones(shape)
            for name in self._codes:
                yield 1 - np.sign(np.abs(gap(f"code {name}")))
            for name in self._scales:
                yield _LINE_SCALE * np.multiply.outer(left[name], right[name])
                yield np.exp(-(gap(name) ** 2) / 2)
            squares = [gap(f"{stem}_x") ** 2 + gap(f"{stem}_y") ** 2 for stem in self._regions]
            for square, region in zip(squares, self._regions.values(), strict=True):
                yield np.exp(-square / (2 * _SPOT**2))
                yield np.exp(-square / (2 * region**2))
            if len(squares) > 1:
                yield np.exp(-np.sum(squares, axis=0) / (2 * _SPOT**2))

        return np.stack(list(parts()))


def _centres(parts: Floats) -> Floats:
    """Averages the known values along the last axis. The first part gets 0, to stay as it is."""
    counts = np.isfinite(parts).sum(axis=-1)
    means = np.where(counts, _known(parts).sum(axis=-1) / np.maximum(counts, 1), math.nan)
    means[0] = 0.0
    return means


def _known(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def _entries(key: ContextKey) -> dict[str, str]:
    entries = dict(key)
    if len(arguments := arguments_in(key)) > 1:
        entries[_ARGUMENT_SET] = "\n".join(sorted(arguments))
    return entries


def _numbers(rows: Sequence[dict[str, str]], name: str) -> Floats:
    return np.array([as_number(row.get(name, "")) for row in rows])


@lru_cache(maxsize=16_384)
def as_number(text: str) -> float:
    """Returns the number that an entry holds, or NaN. One too large to square is taken for none."""
    try:
        number = float(text)
    except ValueError:
        return math.nan
    return number if abs(number) < 1e100 else math.nan
