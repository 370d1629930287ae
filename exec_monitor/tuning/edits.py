"""Edits a file's text in place, so that its comments and layout stay, and shows that as a diff."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_LINE = re.compile(r"[^\n]*\n|[^\n]+")


class Span(NamedTuple):
    """A range of characters in a text."""

    start: int
    end: int


class Edit(NamedTuple):
    """Replaces a span with new text, or with another span and the edits inside that."""

    span: Span
    content: str | Span


def edited(text: str, edits: Iterable[Edit]) -> str:
    """Returns the text with the edits made. Only a span that moves may have others inside it."""

    def render(span: Span, pending: list[Edit]) -> str:
        parts, done = [], span.start
        for (start, end), content in pending:
            if done <= start and end <= span.end:
                if isinstance(content, Span):
                    inner = [x for x in pending if x.span != content or isinstance(x.content, str)]
                    content = render(content, inner)
                parts += [text[done:start], content]
                done = end
        return "".join(parts) + text[done : span.end]

    outermost_first = sorted(
        edits, key=lambda x: (x.span.start, -x.span.end, isinstance(x.content, str))
    )
    return render(Span(0, len(text)), outermost_first)


def reordered(spans: Sequence[Span], order: Sequence[int]) -> list[Edit]:
    """Returns the edits that put `spans[order[i]]` in the place of `spans[i]`."""
    return [Edit(span, spans[index]) for span, index in zip(spans, order, strict=True)]


def whole_lines(text: str, spans: Sequence[Span], lead: str, comment: str) -> list[Span] | None:
    """Widens spans to their lines and the comments above them. None if any shares its lines.

    `lead` is the pattern of what may stand before a span, and `comment` is that of a comment.
    """
    widened, floor = [], 0
    above = re.compile(rf"(?:^[ \t]*{comment}[ \t]*\r?\n)+\Z", re.MULTILINE)
    after = re.compile(rf"[ \t]*(?:{comment}[ \t]*)?(?=\r?\n|\Z)")
    for span in spans:
        start, rest = line_start(text, span.start), after.match(text, span.end)
        if not (rest and re.fullmatch(lead, text[start : span.start])):
            return None
        comments = above.search(text, floor, start)
        widened.append(Span(comments.start() if comments else start, floor := rest.end()))
    return widened


def line_start(text: str, index: int) -> int:
    """Returns where the line begins that has this character."""
    return text.rfind("\n", 0, index) + 1


def newline_of(text: str) -> str:
    """Returns the text's own line ending."""
    return "\r\n" if "\r\n" in text else "\n"


def unified_diff(name: str, old: str | None, new: str) -> str:
    """Returns the diff that `patch -p0` applies. With no `old` text, it creates the file."""
    name += "\t" * (" " in name)  # For `patch`, a name ends at a tab, or else at the first space.
    lines = difflib.unified_diff(
        _LINE.findall(old or ""), _LINE.findall(new), "/dev/null" if old is None else name, name
    )
    return "".join(x if x.endswith("\n") else f"{x}\n\\ No newline at end of file\n" for x in lines)
