"""Builds the aiohttp application: health checks, metrics, the API and the page."""

import asyncio
import re
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from indexcalc.model.input_errors import InputError
from indexcalc.web import openapi
from indexcalc.web.auth import ApiError, is_operator, is_reader, require_access
from indexcalc.web.handler_context import HandlerContext
from indexcalc.web.ledger_cache import redact
from indexcalc.web.live_views import errors, level_causes
from indexcalc.web.metrics import StateCollector
from indexcalc.web.params import MAX_QUOTED_LENGTH, json_response
from indexcalc.web.routes import ROOT, ROUTES, Route
from indexcalc.web.service_state import FamilyState

PAGE = Path(__file__).with_name("page")
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; form-action 'none'; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def application(context: HandlerContext) -> web.Application:
    app = web.Application(middlewares=[_errors_as_json])
    app.add_routes([*_health(context), *map(_page_file, PAGE.iterdir())])
    for route in ROUTES:
        # By default aiohttp would not match an id with braces in it.
        path = ROOT + re.sub(r"{(\w+)}", r"{\1:[^/]+}", route.path)
        app.router.add_route(route.method, path, _guarded(context, route))

    async def describe(request: web.Request) -> web.Response:
        return json_response(openapi.document())

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    async def end_streams(app: web.Application) -> None:
        context.closing = True

    async def refresh_cache(app: web.Application) -> AsyncIterator[None]:
        context.closing = False
        task = asyncio.create_task(context.keep_cache_fresh())
        yield
        task.cancel()

    app.router.add_get("/openapi.json", describe)
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(end_streams)
    app.cleanup_ctx.append(refresh_cache)
    return app


def _health(context: HandlerContext) -> list[web.RouteDef]:
    state, registry = context.state, CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(StateCollector(context))

    async def healthz(request: web.Request) -> web.Response:
        details = {"stuck": state.stuck, "troubles": errors(context, is_operator(request, context.settings))}
        body = {"alive": not state.stuck} | (details if is_reader(request, context.settings) else {})
        return web.json_response(body, status=503 if state.stuck else 200)

    async def readyz(request: web.Request) -> web.Response:
        operator = is_operator(request, context.settings)
        families = {name: _readiness(context, family, operator) for name, family in state.families.items()}
        details = {"instance": state.instance, "troubles": errors(context, operator), "families": families}
        body = {"ready": state.ready} | (details if is_reader(request, context.settings) else {})
        return web.json_response(body, status=200 if state.ready else 503)

    async def metrics(request: web.Request) -> web.Response:
        require_access(request, context.settings, "reader")
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    return [web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)]


def _readiness(context: HandlerContext, family: FamilyState, operator: bool) -> dict[str, object]:
    """Returns a family's entry in `/readyz`. `reasons` has the levels' codes, then why its close waits."""
    causes = level_causes(context, family, operator)
    waiting = [cause if operator else redact(context.cache, cause) for cause in family.reasons]
    return {
        "phase": family.phase,
        "date": family.date and str(family.date),
        "lag": family.lag,
        "reasons": [*causes["level_reasons"], *waiting],
        **causes,
        "gaps": family.gaps,
    }


def _page_file(path: Path) -> web.RouteDef:
    body = path.read_bytes()

    async def send(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=MEDIA_TYPES[path.suffix], charset="utf-8")

    return web.get("/" if path.name == "index.html" else f"/page/{path.name}", send)


def _guarded(context: HandlerContext, route: Route) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        require_access(request, context.settings, route.access_level)
        # A misspelt parameter must not quietly give another series.
        if unknown := [name for name in request.query if name not in route.query]:
            takes = ", ".join(route.query) or "none"
            raise ApiError(
                400, f"there is no parameter {unknown[0][:MAX_QUOTED_LENGTH]!r}; this takes {takes}"
            )
        for name in route.query:
            if name not in route.lists and len(request.query.getall(name, ())) > 1:
                raise ApiError(400, f"{name}: is given twice")
        return await route.handler(context, request)

    return handle


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except ApiError as error:
        response = json_response({"errors": error.causes}, error.status)
        if error.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response
    except InputError as error:
        causes = [str(fault).encode(errors="backslashreplace").decode() for fault in error.faults]
        return json_response({"errors": causes}, 400)
    except web.HTTPClientError as error:
        response = json_response({"errors": [error.text or error.reason]}, error.status)
        response.headers.update({name: text for name, text in error.headers.items() if name == "Allow"})
        return response
    except OSError:
        return json_response({"errors": ["the ledger does not answer, or is busy: try again"]}, 503)
