"""Runs tasks that may fail or hang: retries them, reports their errors, and cancels them."""

import asyncio
import concurrent.futures
import contextlib
import logging
import random
import signal
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from typing import Any, TypeVar

from indexcalc.brokers.interfaces import FencedError, Reader, Writer
from indexcalc.desk.service_errors import describe_database_error
from indexcalc.model.input_errors import InputError
from indexcalc.service.runtime.gil_tuning import deprioritise_this_thread

T = TypeVar("T")
Client = TypeVar("Client", bound=Reader | Writer)
FIRST_BACKOFF_S, LONGEST_BACKOFF_S = 0.25, 4.0
SLOW_AFTER_S = 5.0
"""A broker or database that takes longer to answer counts as hanging."""
CANCEL_AGAIN_S = 7.0
"""Longer than a Kafka client takes to close when its broker hangs."""
_THREAD_NAME = "off_loop"

log = logging.getLogger("indexcalc")


class Health:
    """Tracks the current error of each component. It logs an error once, and again when it ends."""

    def __init__(self, current: dict[str, str]) -> None:
        self._current = current
        self._logged: set[str] = set()

    def expect(self, component: str, cause: str = "starting") -> None:
        """Marks a component as not ready yet, without logging that."""
        self._current.setdefault(component, cause)

    def report(self, component: str, cause: str) -> None:
        if self._current.get(component) != cause:
            log.warning("%s: %s", component, cause)
            self._logged.add(component)
        self._current[component] = cause

    def clear(self, component: str) -> None:
        if self._current.pop(component, None) and component in self._logged:
            log.info("%s: working again", component)
            self._logged.discard(component)

    def forget(self, component: str) -> None:
        self._current.pop(component, None)
        self._logged.discard(component)

    @contextlib.contextmanager
    def report_if_slow(self, component: str, cause: str) -> Iterator[None]:
        """Reports `cause` if the block takes too long, and clears the error once it has succeeded."""
        timer = asyncio.get_running_loop().call_later(SLOW_AFTER_S, self.report, component, cause)
        try:
            yield
        finally:
            timer.cancel()
        self.clear(component)

    async def retry(
        self, component: str, work: Callable[[], Awaitable[T]], final: type[Exception] = FencedError
    ) -> T:
        """Runs `work` with backoff until it succeeds or raises `final`, and reports its other errors."""
        backoff_s = FIRST_BACKOFF_S
        while True:
            started = time.monotonic()
            try:
                result = await work()
            except final:
                raise
            except Exception as error:
                self._report_error(component, error)
            else:
                self.clear(component)
                return result
            if time.monotonic() - started > 30:
                backoff_s = FIRST_BACKOFF_S
            await asyncio.sleep(backoff_s * random.uniform(0.75, 1))
            backoff_s = min(2 * backoff_s, LONGEST_BACKOFF_S)

    def _report_error(self, component: str, error: Exception) -> None:
        cause = describe(error)
        expected = isinstance(error, OSError | InputError) or describe_database_error(error)
        if self._current.get(component) != cause and not expected:
            log.error("%s: unexpected error", component, exc_info=error)
        self.report(component, cause)


def describe(error: Exception) -> str:
    """Returns an error's cause in one line."""
    return describe_database_error(error) or "; ".join(str(error).splitlines()[:3]) or type(error).__name__


async def off_loop(work: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
    """Runs `work` on its own thread, so that a hung database neither fills a pool nor blocks the exit."""
    future: concurrent.futures.Future[T] = concurrent.futures.Future()

    def run() -> None:
        deprioritise_this_thread()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work(*arguments, **keywords))
            except BaseException as error:
                future.set_exception(error)

    threading.Thread(target=run, name=_THREAD_NAME, daemon=True).start()
    return await asyncio.wrap_future(future)


def wait_for_threads(timeout_s: float) -> None:
    """Lets the threads of `off_loop` finish. Python aborts if it exits while one is in a C++ library."""
    until = time.monotonic() + timeout_s
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            thread.join(max(until - time.monotonic(), 0))


async def together(*works: Coroutine[Any, Any, object]) -> None:
    """Runs the coroutines until the first ends, cancels the rest, and raises any error of the first."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        await cancel(*tasks)


async def cancel(*tasks: asyncio.Task[Any]) -> None:
    """Returns once the tasks have ended, even if the caller is cancelled meanwhile.

    It cancels again now and then, as `asyncio.wait_for` in a library can swallow a cancellation.
    """
    interrupted = None
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        try:
            await asyncio.wait(running, timeout=CANCEL_AGAIN_S)
        except asyncio.CancelledError as error:
            interrupted = error
    await asyncio.gather(*tasks, return_exceptions=True)
    if interrupted:
        raise interrupted


@contextlib.asynccontextmanager
async def closing(opening: Awaitable[Client]) -> AsyncIterator[Client]:
    """Opens a Kafka reader or writer for the block, and closes it afterwards."""
    client = await opening
    try:
        yield client
    finally:
        await client.close()


async def wait_for_event(event: asyncio.Event, timeout_s: float) -> None:
    """Returns when it is set or the time is up, and leaves it clear."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    event.clear()


def on_signals(stop: Callable[[], object]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop)
