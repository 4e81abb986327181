"""The service's HTTP endpoints."""

import contextlib
from collections.abc import AsyncIterator

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from indexcalc.web.metrics import StateCollector
from indexcalc.web.state import ServiceState


def application(state: ServiceState) -> web.Application:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(StateCollector(state))

    async def healthz(request: web.Request) -> web.Response:
        body = {"alive": not state.stuck, "stuck": state.stuck, "troubles": state.troubles}
        return web.json_response(body, status=503 if state.stuck else 200)

    async def readyz(request: web.Request) -> web.Response:
        families = {
            name: {"phase": family.phase, "date": family.date and str(family.date), "lag": family.lag}
            | {"reasons": family.reasons, "gaps": family.gaps}
            for name, family in state.families.items()
        }
        body = {"ready": state.ready, "instance": state.instance, "troubles": state.troubles}
        return web.json_response(body | {"families": families}, status=200 if state.ready else 503)

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    app = web.Application()
    app.add_routes([web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)])
    return app


@contextlib.asynccontextmanager
async def listening(app: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Gives the port, which is the system's choice if `port` is 0."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
