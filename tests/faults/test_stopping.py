"""Tasks that do not end at the first cancellation."""

import asyncio
import contextlib

from indexcalc.service.runtime import tasks


def test_a_task_that_swallows_a_cancellation_is_cancelled_again(monkeypatch):
    monkeypatch.setattr(tasks, "CANCEL_AGAIN_S", 0.01, raising=False)

    async def stubborn():
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Future()
        await asyncio.Future()

    async def act():
        task = asyncio.create_task(stubborn())
        await asyncio.sleep(0)
        async with asyncio.timeout(30):
            await tasks.cancel(task)
        return task.cancelled()

    assert asyncio.run(act())
