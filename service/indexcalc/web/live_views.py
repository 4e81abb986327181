"""The API's answers that come from memory. They run on the event loop, between batches of ticks."""

import datetime as dt

import orjson

from indexcalc.live.calculator import Calculator
from indexcalc.live.hours import Hours
from indexcalc.live.reports import MemberPrice
from indexcalc.model.book import Book
from indexcalc.model.calendar import DAY, NS
from indexcalc.model.definition import IndexDefinition, Series
from indexcalc.model.family import Family
from indexcalc.model.numbers import rounded
from indexcalc.streams.levels import format_time
from indexcalc.streams.ticks_fields import read_time
from indexcalc.web import shapes
from indexcalc.web.paths import merged
from indexcalc.web.site import Site
from indexcalc.web.standing import Standing, standings
from indexcalc.web.survey import Survey, discreet

MS = 1_000_000


def status(site: Site, operator: bool) -> shapes.Status:
    state, survey = site.state, site.survey
    families = standings(state, survey)
    return {
        "instance": state.instance,
        "ready": state.ready,
        "troubles": troubles(site, operator),
        "clock": state.clock,
        "now": _time(families[0].now_ns // MS * MS) if families else None,
        "stale_s": site.rules.stale_s,
        "generated": site.rules.generated or bool(survey and survey.generated),
        "version": survey.version if survey else 0,
        "families": [_family(standing, survey, operator) for standing in families if survey],
    }


def troubles(site: Site, operator: bool) -> dict[str, str]:
    causes = site.state.troubles.items()
    return {part: cause if operator else discreet(site.survey, cause) for part, cause in causes}


def _family(standing: Standing, survey: Survey, operator: bool) -> shapes.Family:
    name, own = standing.family.name, standing.status
    return {
        "name": name,
        "calculated_here": standing.own is not None,
        "market_open": standing.market_open,
        "open": _time(standing.open_ns),
        "last_close": own.last_close,
        "book_date": own.book_date,
        "deadline": _time(standing.deadline_ns // NS * NS),
        "close_state": standing.close_state,
        "reasons": [reason if operator else discreet(survey, reason) for reason in own.waiting],
        "queued_actions": len((survey.coming if operator else survey.public)[name]),
        "late_actions": own.late_actions,
        "calendar_days_left": own.calendar_days_left,
        "gaps": list(standing.own.gaps) if standing.own else [],
    }


def path(site: Site, family: Family, index: str, series: Series) -> shapes.Path:
    key = index, *series
    day, points = merged(site.heard_paths.by_series.get(key), site.own_paths.by_series.get(key))
    if day and (payload := site.level_of(key)):
        latest = orjson.loads(payload)
        if (ts_ns := read_time(latest["ts"])) in day:
            points[ts_ns] = latest["level"]
    hours = _hours(family, day.start) if day else None
    return {
        "index": index,
        "return": series[0],
        "currency": series[1],
        "open": _time(hours.open_ns) if hours else None,
        "close": _time(min(hours.end_ns, hours.deadline_ns + 1)) if hours else None,
        "breaks": [(format_time(start), format_time(end)) for start, end in hours.breaks] if hours else [],
        "points": [(time_ns // MS, level) for time_ns, level in sorted(points.items())],
    }


def trading_calculator(site: Site, survey: Survey, index: IndexDefinition) -> Calculator | None:
    """None before the open, when its book may hold a change that is not yet public."""
    own = site.state.families.get(survey.reference.family_of[index.id].name)
    calculator = own.calculator if own else None
    if not calculator or index.interval == "none" or index.id not in calculator.book.baskets:
        return None
    if survey.is_secret(calculator.book):
        return None
    return calculator if calculator.now_ns >= calculator.hours.first_print_ns else None


def constituents(
    survey: Survey, book: Book, index: IndexDefinition, members: list[MemberPrice]
) -> shapes.Constituents:
    securities, shares = survey.reference.securities, book.baskets[index.id].shares
    rows: list[shapes.Constituent] = [
        {
            "symbol": member.symbol,
            "name": securities[member.security].name,
            "currency": securities[member.security].currency,
            "index_shares": rounded(shares[member.security], 10),
            "previous_close": member.previous_close,
            "price": member.price,
            "weight": member.weight,
            "points": member.points,
            "held": member.held,
        }
        for member in sorted(members, key=lambda member: (-member.weight, member.symbol))
    ]
    return shapes.Constituents(
        index=index.id, currency=index.currencies[0], date=book.date, basis="live", constituents=rows
    )


def _hours(family: Family, first_print_ns: int) -> Hours | None:
    date = dt.datetime.fromtimestamp(first_print_ns // NS, dt.UTC).date()
    for day in (date, date + DAY, date - DAY):
        if (
            day <= family.calendar.last_day
            and family.calendar.trades(day)
            and family.open_ns(day) == first_print_ns
        ):
            return Hours(family, day)
    return None


def _time(time_ns: int) -> str | None:
    return format_time(time_ns) if time_ns else None
