"""Lets tasks sleep until the ledger changes."""

import asyncio


class LedgerChanged:
    """Counts the changes to the ledger, and wakes every task that waits for one."""

    def __init__(self) -> None:
        self.count = 0
        self._listeners: set[asyncio.Event] = set()

    def notify(self) -> None:
        self.count += 1
        for event in self._listeners:
            event.set()

    async def wait(self, seen: int, timeout_s: float, event: asyncio.Event | None = None) -> None:
        """Returns once `count` is past `seen`, `event` is set, or the time is up."""
        event = event or asyncio.Event()
        if self.count == seen:
            self._listeners.add(event)
            timer = asyncio.get_running_loop().call_later(timeout_s, event.set)
            try:
                await event.wait()
            finally:
                timer.cancel()
                self._listeners.discard(event)
        event.clear()
