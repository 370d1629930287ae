"""A service call that is repeated until it is answered.

A server may get a new client's request before DDS has shown it where to reply, and then drops the
reply (rmw_fastrtps 842). One reply shows that the way is open, also to the node's older clients.
"""

import time
from typing import Any

_FIRST_PAUSE = 0.25


class FirstCall:
    """The request must be harmless to repeat."""

    def __init__(self, client: Any, request: Any) -> None:
        self._client, self._request = client, request
        self._futures: list[Any] = []
        self._ask_at = 0.0

    def poll(self) -> Any:
        """The reply, once one has come."""
        if answered := [future for future in self._futures if future.done()]:
            self.close()
            return answered[0].result()
        if (now := time.monotonic()) >= self._ask_at and self._client.service_is_ready():
            self._ask_at = now + _FIRST_PAUSE * 2 ** len(self._futures)
            self._futures.append(self._client.call_async(self._request))
        return None

    def close(self) -> None:
        """Forgets the requests that are unanswered."""
        for future in self._futures:
            if not future.done():
                self._client.remove_pending_request(future)
