"""Listens on the HTTP port, with a limit on connections so that clients cannot use up file descriptors.

At the limit, a new connection replaces an old one instead of being turned away. That way `/healthz` answers
however many clients are idle, send slowly or do not read.
"""

import asyncio
import contextlib
import errno
import resource
import socket
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

MAX_CONNECTIONS = 1024
IDLE_S = 75
"""How long a client may take over its next request's headers. Proxies commonly keep a connection for 60."""
BACKLOG = 1024


def connection_limit() -> int:
    """Returns a quarter of the descriptor limit: a download also opens a file, and the service needs half."""
    descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if descriptors == resource.RLIM_INFINITY:
        return MAX_CONNECTIONS
    return max(4, min(MAX_CONNECTIONS, descriptors // 4))


@dataclass(slots=True)
class _Connection:
    """Holds one client's socket, and its request in progress."""

    sock: socket.socket
    """Its number is -1 once the transport has closed it."""
    transport: asyncio.Transport | None = None
    request: web.Request | None = None
    """Set while its handler runs."""

    @property
    def waits_for_client(self) -> bool:
        """Returns whether it is idle, or its client is still sending a request or reading a response."""
        return self.request is None or not self.request.content.is_eof()


class _Connections:
    """Accepts connections, and at the limit drops an old one, if possible one that waits for its client."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._open: dict[object, _Connection] = {}
        """By aiohttp's protocol object, in the order in which they were accepted or last began a request."""

    @web.middleware
    async def track(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (connection := self._open.pop(request.protocol, None)) is None:
            return await handler(request)
        self._open[request.protocol], connection.request = connection, request
        try:
            return await handler(request)
        finally:
            connection.request = None

    async def accept(self, port: socket.socket, server: web.Server) -> None:
        """Accepts one connection at a time, as the event loop's server would take a whole burst unchecked."""
        loop = asyncio.get_running_loop()
        while True:
            try:
                sock, _ = await loop.sock_accept(port)
            except OSError:  # The client has gone already, or the process is out of descriptors.
                await asyncio.sleep(0.05)
                continue
            self._make_room()
            protocol = server()
            self._open[protocol] = connection = _Connection(sock)
            try:
                connection.transport, _ = await loop.connect_accepted_socket(lambda p=protocol: p, sock)  # type: ignore[misc]
            except OSError:
                sock.close()

    def _make_room(self) -> None:
        if len(self._open) >= self._limit:
            self._open = {key: client for key, client in self._open.items() if client.sock.fileno() >= 0}
        if len(self._open) < self._limit:
            return
        waiting = [key for key, client in self._open.items() if client.waits_for_client]
        # If only a few wait, they are the newest, whose requests may be on their way.
        candidates = waiting if len(waiting) >= self._limit // 4 else list(self._open)
        if transport := self._open.pop(candidates[0]).transport:
            transport.abort()


@contextlib.asynccontextmanager
async def listening(app: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Serves `app`, and gives the port, which is the system's choice if `port` is 0."""
    connections = _Connections(connection_limit())
    app.middlewares.insert(0, connections.track)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, keepalive_timeout=IDLE_S)
    async with contextlib.AsyncExitStack() as stack:
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        assert runner.server
        found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
        for sock in _bound({address: family for family, *_, address in found}, stack):
            port = sock.getsockname()[1]
            stack.push_async_callback(_stop, asyncio.create_task(connections.accept(sock, runner.server)))
        yield port


def _bound(
    addresses: dict[Any, socket.AddressFamily], stack: contextlib.AsyncExitStack
) -> list[socket.socket]:
    """Listens on each address, except those that this machine lacks, such as ::1 without IPv6."""
    socks, failures = [], []
    for address, family in addresses.items():
        try:
            socks.append(stack.enter_context(socket.create_server(address, family=family, backlog=BACKLOG)))
            socks[-1].setblocking(False)
        except OSError as error:
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                raise
            failures.append(error)
    if not socks:
        raise failures[0]
    return socks


async def _stop(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
