"""Calculates weights in proportion to a figure, under caps.

With value traded as the figure, these maximise basket liquidity, the least of value traded / weight. A
basket of size B can give a member at most min(cap, value traded / B), so B is largest when those sum to
exactly 1; and the higher cap gains most on the most liquid members.
"""

from collections.abc import Mapping
from decimal import ROUND_DOWN, Decimal

from indexcalc.model.precision import ONE, ZERO, plain, precise
from indexcalc.model.review_rules import Weights

PRECISION = Decimal("1e-14")


@precise
def capped_weights(figures: Mapping[str, Decimal], rules: Weights) -> dict[str, Decimal]:
    """Returns weights that sum to exactly 1 from positive figures. Raises `ValueError` if caps forbid it."""
    ranked = sorted(figures, key=lambda name: (-figures[name], name))
    places = int(rules.at_cap_total / rules.cap)
    caps = {
        name: rules.cap if at < places else rules.below_cap or rules.cap for at, name in enumerate(ranked)
    }
    if (room := sum(caps.values(), ZERO)) < 1:
        raise ValueError(f"under the cap, its {len(caps)} members can weigh only {plain(room)} together")
    weights: dict[str, Decimal] = {}
    left, rest = ONE, sum(figures.values(), ZERO)
    for name in sorted(ranked, key=lambda name: caps[name] / figures[name]):  # Those that reach a cap first.
        share = (
            (left * figures[name] / rest).quantize(PRECISION, ROUND_DOWN) if rest > figures[name] else left
        )
        weights[name] = min(caps[name], share)
        left, rest = left - weights[name], rest - figures[name]
    for name in ranked:  # What rounding has left over.
        extra = min(left, caps[name] - weights[name])
        weights[name], left = weights[name] + extra, left - extra
    return {name: weights[name] for name in ranked}


@precise
def basket_liquidity(traded: Mapping[str, Decimal], weights: Mapping[str, Decimal]) -> Decimal:
    """Returns the largest basket that one day's trading in each member could fill."""
    return min(traded[name] / weight for name, weight in weights.items())
