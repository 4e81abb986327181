"""Streams levels as server-sent events. Nothing is queued: a slow client gets only the latest levels."""

import asyncio
import contextlib
import socket
import time

from aiohttp import web

from indexcalc.web import live_views
from indexcalc.web.auth import ApiError, is_operator
from indexcalc.web.handler_context import HandlerContext
from indexcalc.web.handlers import wanted_indices
from indexcalc.web.listener import connection_limit
from indexcalc.web.params import as_json
from indexcalc.web.service_state import SeriesKey

MAX_STREAMS = 100
EVERY_S, STATUS_EVERY_S = 0.25, 1.0
WRITE_TIMEOUT_S = 30
MAX_LOOP_SHARE = 0.05
"""With very many series or clients, the streams slow down so that the calculator does not."""
SEND_BUFFER_BYTES = 64 * 1024
PADDING = (b":" + b" " * 1022 + b"\n") * 512 + b"\n"
"""Comment lines, more of them than the buffers between the service and a client hold."""
PAD_EVERY_S, PAD_TIMEOUT_S = 60, 10


async def stream(context: HandlerContext, request: web.Request) -> web.StreamResponse:
    """Sends levels, and each second the status, until the client leaves or stops reading."""
    wanted = await wanted_indices(context, request)
    if context.streams >= (most := _max_streams()):
        raise ApiError(503, f"there are {most} streams already: use MQTT for many readers")
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    context.streams += 1
    try:
        with contextlib.suppress(ConnectionError, TimeoutError):
            if request.transport:  # Left alone, the system would buffer megabytes for a client.
                sock = request.transport.get_extra_info("socket")
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
                request.transport.set_write_buffer_limits(0)
            await response.prepare(request)
            await _send(context, response, wanted, is_operator(request, context.settings))
    finally:
        context.streams -= 1
        if request.transport:
            request.transport.abort()  # A client that has stopped reading would never take a clean end.
    return response


def _max_streams() -> int:
    return min(MAX_STREAMS, connection_limit() // 2)


async def _send(
    context: HandlerContext, response: web.StreamResponse, wanted: set[str], operator: bool
) -> None:
    sent: dict[SeriesKey, bytes] = {}
    status_due, padding_due = 0.0, time.monotonic() + STATUS_EVERY_S
    while not context.closing:
        await context.service.follow_levels()
        began, cpu_began, events = time.monotonic(), time.thread_time(), []
        if began >= status_due:
            events.append(b"event: status\ndata: %b\n\n" % as_json(live_views.status(context, operator)))
            status_due = began + STATUS_EVERY_S
        for series, payload in context.latest().items():
            if sent.get(series) != payload and (not wanted or series[0] in wanted):
                sent[series] = payload
                events.append(b"event: level\ndata: %b\n\n" % payload)
        pause_s = (time.thread_time() - cpu_began) * context.streams / MAX_LOOP_SHARE
        async with asyncio.timeout(WRITE_TIMEOUT_S):
            await response.write(b"".join(events))
        # A quiet stream takes many minutes to fill a client's buffers, and so to show that it is not read.
        if began >= padding_due and 2 * context.streams > _max_streams():
            padding_due = began + PAD_EVERY_S
            async with asyncio.timeout(PAD_TIMEOUT_S):
                await response.write(PADDING)
        await _sleep_with_keepalive(response, max(EVERY_S, pause_s))


async def _sleep_with_keepalive(response: web.StreamResponse, seconds: float) -> None:
    """Sleeps, and sends a comment each second so that the client does not take the silence for a fault."""
    while seconds > STATUS_EVERY_S:
        await asyncio.sleep(STATUS_EVERY_S)
        seconds -= STATUS_EVERY_S
        async with asyncio.timeout(WRITE_TIMEOUT_S):
            await response.write(b":\n\n")
    await asyncio.sleep(seconds)
