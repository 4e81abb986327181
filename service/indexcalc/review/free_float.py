"""Calculates an investable weight factor (IWF) from a list of holders, with the reasons."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from indexcalc.model.free_float_rules import HOLDER_KINDS, FreeFloat, HolderGroup
from indexcalc.model.input_errors import Fault, InputError, refuse
from indexcalc.model.parent_filter_rules import is_one_of
from indexcalc.model.precision import ONE, ZERO, plain, precise, rounded
from indexcalc.model.universe import Holding


@dataclass(frozen=True, slots=True)
class FloatFactor:
    """Holds an IWF, and the reasons for it in words."""

    iwf: Decimal
    reasons: tuple[str, ...]


def percent(part: Decimal) -> str:
    return f"{plain(rounded(part * 100, 4))}%"


@precise
def free_float(
    rules: FreeFloat,
    holdings: Sequence[Holding],
    country: str = "",
    shares: Decimal | None = None,
    foreign_limit: Decimal | None = None,
) -> FloatFactor:
    """Returns the IWF. `country` is the issuer's. `shares` outstanding are needed for holdings in shares."""
    known = (*HOLDER_KINDS, *(kind for group in rules.groups.values() for kind in group.kinds))
    refuse(
        Fault(f"{row.place}, column kind", f"{row.kind!r} is not one of {', '.join(dict.fromkeys(known))}")
        for row in holdings
        if not is_one_of("kind", row.kind, known)
    )
    thresholds = not is_one_of("country", country, rules.no_thresholds_in)
    reasons: list[str] = []
    rest, excluded = list(holdings), ZERO
    for name, group in rules.groups.items():
        own = [row for row in rest if is_one_of("kind", row.kind, group.kinds)]
        rest = [row for row in rest if not is_one_of("kind", row.kind, group.kinds)]
        total = _counted(group, own, country, shares, thresholds, reasons)
        over = group.over if thresholds else ZERO
        if total > over:
            excluded += total
            reasons.append(
                f"{name} holders have {percent(total)}{f', over {percent(over)}' * bool(over)}: excluded"
            )
        elif total:
            reasons.append(f"{name} holders have {percent(total)}, not over {percent(over)}: in the float")
    if excluded > 1:
        cause = f"the strategic holders of {holdings[0].symbol} have {percent(excluded)} of its shares"
        raise InputError(Fault(holdings[0].place, cause))
    iwf = ONE - excluded
    if rules.foreign_limit and foreign_limit is not None and foreign_limit < iwf:
        iwf = foreign_limit
        reasons.append(f"foreigners may own only {percent(foreign_limit)}")
    return FloatFactor(rounded(iwf, rules.decimals), tuple(reasons) or ("no strategic holder",))


def _counted(
    group: HolderGroup,
    rows: Sequence[Holding],
    country: str,
    shares: Decimal | None,
    thresholds: bool,
    reasons: list[str],
) -> Decimal:
    by_holder: dict[str, list[Holding]] = {}
    for number, row in enumerate(rows):
        by_holder.setdefault(row.holder.casefold() or str(number), []).append(row)
    total = ZERO
    for own in by_holder.values():
        held, first = sum((_fraction_held(row, shares) for row in own), ZERO), own[0]
        who = f"{first.holder or first.kind} ({percent(held)})"
        related = any(row.related or is_one_of("kind", row.kind, group.related_kinds) for row in own)
        if group.domestic_only and first.country and not is_one_of("country", first.country, (country,)):
            reasons.append(f"{who} is foreign: in the float")
        elif thresholds and held < group.ignore_under and not related:
            reasons.append(f"{who} is under {percent(group.ignore_under)}: not counted")
        else:
            total += held
    return total


def _fraction_held(row: Holding, shares: Decimal | None) -> Decimal:
    if row.held is not None:
        return row.held
    if not shares or row.shares is None:
        raise InputError(Fault(row.place, f"{row.symbol} needs shares in securities.csv, or this row held"))
    return row.shares / shares
