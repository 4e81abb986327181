"""Fits the fetches from one broker to the quota that it enforces."""

import asyncio
import time

MOST_BYTES, LEAST_BYTES = 16 << 20, 32 << 10
REMEMBERED_S = 15
"""Longer than the 11 s over which a broker measures by default, so that `throttled` does not flap."""


class Quota:
    """Sets the size of the next fetch, and how long it waits.

    A broker answers a fetch that would exceed the quota with no records, and a time to wait. The same fetch
    would exceed it again, so the next one asks for less.
    """

    def __init__(self) -> None:
        self.fetch_bytes = MOST_BYTES
        self._resume_at = float("-inf")

    @property
    def throttled(self) -> bool:
        return self.throttled_within(REMEMBERED_S)

    def throttled_within(self, seconds: float) -> bool:
        """Returns whether the broker is holding fetches back, or was at most `seconds` ago."""
        return time.monotonic() < self._resume_at + seconds

    async def wait(self) -> None:
        """Waits until the broker takes requests again. One sent earlier could time out."""
        if (left_s := self._resume_at - time.monotonic()) > 0:
            await asyncio.sleep(left_s)

    def note(self, throttle_ms: int) -> None:
        """Takes the throttle time of a response, which is 0 within the quota."""
        if throttle_ms > 0:
            self._resume_at = time.monotonic() + throttle_ms / 1000
            self.fetch_bytes = max(self.fetch_bytes // 8, LEAST_BYTES)
        elif self.throttled:
            self.fetch_bytes = min(self.fetch_bytes + LEAST_BYTES // 4, MOST_BYTES)
        else:
            self.fetch_bytes = min(2 * self.fetch_bytes, MOST_BYTES)
