"""Recognises database URLs, whose passwords must never be shown."""

import re

_URL = re.compile(r"\s*postgres(ql)?(\+\w+)?:/", re.IGNORECASE)
_PASSWORD = re.compile(r"^[^/]*:/+[^/@:]*:.*@|[?&][^=]*password=", re.IGNORECASE | re.DOTALL)


def is_url(text: object) -> bool:
    """Tells whether the text is a PostgreSQL URL, even after `Path` has merged its two slashes."""
    return bool(_URL.match(str(text)))


def has_password(text: str) -> bool:
    """Tells whether the text is a PostgreSQL URL that may hold a password."""
    return is_url(text) and bool(_PASSWORD.search(text))
