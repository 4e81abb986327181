"""The API's handlers. `routes.py` says where each is, and who may call it."""

from collections.abc import Callable

from aiohttp import web
from pydantic import TypeAdapter, ValidationError

from indexcalc.model.precision import MAX_DECIMALS
from indexcalc.web import downloads, ledger_views, live_views, schemas
from indexcalc.web.auth import RefusalError, admit, is_operator
from indexcalc.web.handler_context import HandlerContext
from indexcalc.web.params import answer, as_json, count_of, date_of, flag_of, index_named, series_of
from indexcalc.web.service_interface import DeskInterface
from indexcalc.wire.actions import decode_actions

MOST_DIVISOR_CHANGES = 100
LONGEST_REASON = 500
_INSTRUCTION = TypeAdapter(schemas.Instruction)


async def status(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    return answer(live_views.status(site, is_operator(request, site.rules)))


async def indices(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    survey = await site.fresh_survey()
    if "indices" not in survey.answers:
        survey.answers["indices"] = await site.source.ask(
            lambda desk: as_json(ledger_views.indices(desk, survey))
        )
    return answer(survey.answers["indices"])


async def levels(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    wanted = await wanted_indices(site, request)
    await site.source.follow_levels()
    found = (payload for series, payload in site.latest().items() if not wanted or series[0] in wanted)
    return answer(b"[%b]" % b",".join(found))


async def level(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    index = index_named(await site.last_survey(), request.match_info["index"])
    series = index.id, *series_of(request, index)
    await site.source.follow_levels()
    if payload := site.level_of(series):
        return answer(payload)
    cause = "is calculated at the close alone" if index.interval == "none" else "has published no level yet"
    raise RefusalError(404, f"{index.id} {cause}: see its closes")


async def path(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    survey = await site.last_survey()
    index = index_named(survey, request.match_info["index"])
    series = series_of(request, index)
    await site.source.follow_levels()
    return answer(live_views.path(site, survey.reference.family_of[index.id], index.id, series))


async def closes(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    index = index_named(await site.last_survey(), request.match_info["index"])
    first, last = date_of(request, "from"), date_of(request, "to")
    if first and last and first > last:
        raise RefusalError(400, "from: is after to")
    decimals = count_of(request, "decimals", 2, MAX_DECIMALS)
    series = series_of(request, index)
    return await _from_the_ledger(
        site,
        lambda desk: [
            row
            for row in ledger_views.closing_levels(desk, index.id, first, last, decimals)
            if (row["return"], row["currency"]) == series
        ],
    )


async def constituents(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    survey = await site.fresh_survey()
    index, day = index_named(survey, request.match_info["index"]), date_of(request, "date")
    if not day and (calculator := live_views.trading_calculator(site, survey, index)):
        book, members = calculator.book, calculator.member_prices(index.id)
        reasons = live_views.index_reasons(site, calculator, index)
        splits = set(site.state.families[book.family].suspected_splits)
        return await _from_the_ledger(
            site, lambda _: live_views.constituents(survey, book, index, members, reasons, splits)
        )
    return await _from_the_ledger(
        site, lambda desk: ledger_views.constituents_at_close(desk, survey, index, day)
    )


async def divisors(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    survey = await site.fresh_survey()
    index = index_named(survey, request.match_info["index"])
    terms = (
        *(index.id, series_of(request, index)[1], date_of(request, "before")),
        *(count_of(request, "limit", 10, MOST_DIVISOR_CHANGES), is_operator(request, site.rules)),
    )
    return await _from_the_ledger(site, lambda desk: ledger_views.divisor_changes(desk, survey, *terms))


async def actions(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    if unannounced := flag_of(request, "unannounced"):
        admit(request, site.rules, "operator")
    survey = await site.fresh_survey()
    index = index_named(survey, request.query["index"]).id if "index" in request.query else None
    return await _from_the_ledger(
        site, lambda desk: ledger_views.coming_actions(desk, survey, index, unannounced)
    )


async def files(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    day = date_of(request, "date")
    return await _from_the_ledger(site, lambda desk: downloads.editions(desk, site.rules.files, day))


async def file(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    survey = await site.fresh_survey()
    wanted = "/".join(request.match_info[part] for part in ("date", "family", "revision", "name"))
    found, secret = await site.source.ask(lambda desk: downloads.find(desk, survey, site.rules.files, wanted))
    if secret:
        admit(request, site.rules, "operator")
    headers = {"Content-Type": "application/octet-stream", "Content-Disposition": "attachment"}
    return web.FileResponse(found, headers=headers)


async def queue(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    body, why = await request.read(), _reason(request.query.get("reason", ""))

    def put(desk: DeskInterface) -> list[schemas.Receipt]:
        if not (given := decode_actions(body, "the body")):
            raise RefusalError(400, "the body: holds no action")
        receipts = desk.queue(given, who="HTTP API", why=why, together=True)
        return [{"key": r.action.key, "state": r.state, "detail": r.detail} for r in receipts]

    receipts = await site.source.ask(put)
    if refused := [receipt["detail"] for receipt in receipts if receipt["state"] == "refused"]:
        raise RefusalError(400, *dict.fromkeys(refused))
    return answer(receipts)


async def instruct(site: HandlerContext, request: web.Request) -> web.StreamResponse:
    try:
        given = _INSTRUCTION.validate_json(await request.read())
    except ValidationError as error:
        faults = (
            f"{'.'.join(map(str, item['loc'])) or 'the body'}: {item['msg']}" for item in error.errors()
        )
        raise RefusalError(400, *faults) from None
    if not given["reason"].strip():
        raise RefusalError(400, "reason: must say why")
    argument = given.get("argument", "") if given["kind"] in ("override", "rename") else ""
    orders = await site.source.instruct(given["kind"], given["target"], argument, _reason(given["reason"]))
    if all(order.refusal for order in orders):
        raise RefusalError(400, *(f"{order.family}: {order.refusal}" for order in orders))
    outcomes: list[schemas.Order] = [
        {
            "family": order.family,
            "date": order.date,
            "state": "waiting" if order.open else "refused" if order.refusal else "done",
            "detail": order.refusal or "",
        }
        for order in orders
    ]
    return answer(outcomes)


async def wanted_indices(site: HandlerContext, request: web.Request) -> set[str]:
    """Empty for all."""
    survey = await site.last_survey()
    return {index_named(survey, name).id for name in request.query.getall("index", [])}


async def _from_the_ledger(site: HandlerContext, view: Callable[[DeskInterface], object]) -> web.Response:
    return answer(await site.source.ask(lambda desk: as_json(view(desk))))


def _reason(text: str) -> str:
    if len(text) > LONGEST_REASON or not text.isprintable():
        raise RefusalError(400, f"reason: must be at most {LONGEST_REASON} printable characters")
    return text
