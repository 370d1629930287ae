"""Finds the implementations of a protocol, so that adding one takes a single new file."""

import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from typing import TypeVar

T = TypeVar("T")


class Registry(Mapping[str, T]):
    """The implementations in a package, by the names of their modules.

    Each module assigns its implementation to `attribute`, and is imported only when it is looked
    up. A module whose name begins with an underscore is a helper, and is left out.
    """

    def __init__(self, package: str, attribute: str) -> None:
        self._package, self._attribute = package, attribute

    def __getitem__(self, name: str) -> T:
        if name not in self:
            raise KeyError(name)
        module = importlib.import_module(f"{self._package}.{name}")
        if not hasattr(module, self._attribute):
            raise ImportError(
                f"{module.__file__} does not define {self._attribute}. Define it, or begin the "
                "file's name with an underscore."
            )
        implementation: T = getattr(module, self._attribute)
        return implementation

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())

    def _names(self) -> list[str]:
        modules = pkgutil.iter_modules(importlib.import_module(self._package).__path__)
        return sorted(module.name for module in modules if not module.name.startswith("_"))
