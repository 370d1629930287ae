"""Finds the characters that look like spaces, or like nothing, and that YAML takes for text.

They come with text that is copied from web pages and word processors.
"""

import re
import unicodedata
from typing import NamedTuple

_WIDE, _INVISIBLE = "\xa0\u1680\u2000-\u200a\u202f\u205f\u3000", "\u200b\u2060\ufeff"
_ODD = f"[{_WIDE}{_INVISIBLE}]"
# In the indentation, or beside a mark that needs a space. Within a text they do no harm.
_STRUCTURAL = re.compile(rf"(?:^ *|[:\-\]}}\"'] *)({_ODD})|({_ODD})#", re.MULTILINE)
_COMMENT = re.compile(r"(?:^| )#.*", re.MULTILINE)


class OddSpace(NamedTuple):
    """One such character, and where it is."""

    character: str
    line: int
    column: int

    def __str__(self) -> str:
        name = unicodedata.name(self.character).lower()
        return (
            f"Column {self.column} has the character U+{ord(self.character):04X}, {name}, which "
            "YAML does not take for a space. Replace each with an ordinary space, or remove it."
        )


def first_odd_space(text: str) -> OddSpace | None:
    """Returns the first that stands where it may change the structure."""
    text = _COMMENT.sub("", text)
    if not (found := _STRUCTURAL.search(text)):
        return None
    index = max(found.start(1), found.start(2))
    return OddSpace(text[index], text.count("\n", 0, index) + 1, index - text.rfind("\n", 0, index))


def with_ordinary_spaces(text: str) -> str:
    """Returns the text as it looks."""
    return re.sub(f"[{_INVISIBLE}]", "", re.sub(f"[{_WIDE}]", " ", text))
