"""Database URLs, whose passwords must never be shown."""

import re

_URL = re.compile(r"\s*postgres(ql)?(\+\w+)?:/", re.IGNORECASE)
_PASSWORD = re.compile(r"^[^/]*:/+[^/@:]*:.*@|[?&][^=]*password=", re.IGNORECASE | re.DOTALL)


def is_url(text: object) -> bool:
    """Also after `Path` has made one slash of its two."""
    return bool(_URL.match(str(text)))


def has_password(text: str) -> bool:
    """Whether the text is a URL that may hold one."""
    return is_url(text) and bool(_PASSWORD.search(text))
