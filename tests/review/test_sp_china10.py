import random
from decimal import Decimal
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from indexcalc.files.definitions import shipped_definitions
from indexcalc.model.input_errors import InputError
from indexcalc.review.report import announcement
from indexcalc.review.weights import basket_liquidity, capped_weights
from tests.families.markets import day
from tests.review.scenarios import Study

RULES = shipped_definitions("sp-china10")[0].review.weights


def by_highs(traded):
    """Minimises t = 1 / basket liquidity. A binary for each member says whether it may stand at 15%."""
    n, eye = len(traded), np.eye(len(traded))
    constraints = [
        LinearConstraint(np.r_[np.ones(n), np.zeros(n + 1)], 1, 1),
        LinearConstraint(np.c_[eye, 0 * eye, -traded / traded.sum()], ub=0),
        LinearConstraint(np.c_[eye, -0.0001 * eye, np.zeros(n)], ub=0.1499),
        LinearConstraint(np.r_[np.zeros(n), np.ones(n), 0], ub=4),
    ]
    result = milp(
        np.r_[np.zeros(2 * n), 1],
        constraints=constraints,
        integrality=np.r_[np.zeros(n), np.ones(n), 0],
        bounds=Bounds(0, np.r_[np.ones(2 * n), np.inf]),
        options={"mip_rel_gap": 0},
    )
    return traded.sum() / result.fun


def by_every_choice_of_four(traded):
    n, best = len(traded), 0
    for four in combinations(range(n), 4):
        bounds = [(0, 0.15 if at in four else 0.1499) for at in range(n)]
        shares = np.c_[np.eye(n), -traded / traded.sum()]
        result = linprog([0] * n + [1], shares, np.zeros(n), [[1] * n + [0]], [1], [*bounds, (0, None)])
        best = max(best, traded.sum() / result.fun)
    return best


def solved(seed):
    rng = random.Random(seed)
    spread, count = rng.choice((0.05, 0.5, 1, 2)), rng.choice((7, 8, 9, 10, 10, 10, 10))
    traded = {f"S{n}": Decimal(round(rng.lognormvariate(17, spread))) for n in range(count)}
    if seed % 4 == 0:  # Five or six would stand at the cap.
        traded |= {f"S{n}": Decimal(rng.randrange(10**10, 2 * 10**10)) for n in range(rng.choice((5, 6)))}
    weights = capped_weights(traded, RULES)
    assert sum(weights.values()) == 1 and 0 < min(weights.values()) <= max(weights.values()) <= RULES.cap
    assert sum(weight for weight in weights.values() if weight > Decimal("0.1499")) <= Decimal("0.6")
    return np.array([float(value) for value in traded.values()]), float(basket_liquidity(traded, weights))


def test_basket_liquidity_matches_highs():
    for traded, found in map(solved, range(200)):
        assert found == pytest.approx(by_highs(traded), rel=1e-6)


def test_basket_liquidity_matches_the_best_of_every_choice_of_four():
    for traded, found in map(solved, (0, 1, 4)):
        assert found == pytest.approx(by_every_choice_of_four(traded), rel=1e-7)


def test_only_four_stand_at_the_cap():
    weights = capped_weights({f"S{n}": Decimal(1000 - n if n < 5 else 1) for n in range(10)}, RULES)
    assert list(map(float, weights.values())) == [0.15] * 4 + [0.1499] + [0.05002] * 5


def study(count=10):
    market = Study("sp-china10", first="2024-12-02")
    for number in range(count):
        market.stock(f"M{number}", (20 - number) * 1e8, member="STCH10")
    return market


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ({"volume": 1_000_001}, {"volume": 1_000_000}),
        ({"listed": "2025-03-31"}, {"listed": "2025-04-01"}),
        ({"exchange": "XLON"}, {"exchange": "XHKG"}),
        ({"h_shares": "no"}, {"h_shares": "yes"}),
        ({"country": "China"}, {"country": "TW"}),
        ({"cap": 11e8 + 1}, {"cap": 11e8 - 1}),
        ({"iwf": "0.28"}, {"iwf": "0.27"}),
        *[tuple({"exchange": "XSES", "currency": "SGD", "volume": v} for v in (2_000_002, 2_000_000))],
    ],
)
def test_screens_and_rank(inside, outside):
    assert study().stock("IN", **inside).stock("OUT", **outside).changes("STCH10") == "+IN -M9"


def test_rank_is_by_three_months_and_weight_by_six():
    market = study().stock("SPIKE", 1e9)
    market.prices[day("2025-06-30")]["SPIKE"] = Decimal(2)
    for date, volumes in market.volumes.items():
        volumes["M0"] = Decimal(0 if date < day("2025-04-01") else 5e7)
    outcome = market.review("STCH10")
    assert not outcome.proposal.selection.additions
    weights = outcome.weights(outcome.after, "STCH10")
    assert weights["M0"] / weights["M1"] == pytest.approx(Decimal(62) / 122)
    assert outcome.after.baskets["STCH10"].shares["M0"] == pytest.approx(1_000_000 * weights["M0"])


def test_too_few_members_for_the_cap_are_refused():
    assert study(7).changes("STCH10") == ""
    with pytest.raises(InputError, match="its 6 members can weigh only"):
        study(6).review("STCH10")


def test_no_replacement_between_reviews():
    market = study().stock("NEXT").learn(None, "M3", delisted=day("2025-07-01"))
    assert [(a.type, a.symbol) for a in market.review("STCH10", interim=True).proposal.actions] == [
        ("delete", "M3")
    ]


def test_a_second_run_announces_what_the_first_had_approved():
    market = study().stock("NEW")
    first = market.review("STCH10")
    market.actions += first.proposal.actions
    second = market.review("STCH10")
    assert "add    NEW" in announcement(second) == announcement(first)
    assert second.turnover("STCH10") == first.turnover("STCH10")


def test_overrides_carry_their_reasons():
    market = study().stock("NEXT", 1e9).stock("PET", 1e6, volume=10)
    actions = market.review("STCH10", exclude={"M0": "takeover"}).proposal.actions
    assert [(a.symbol, a.reason) for a in actions[:2]] == [
        ("M0", "override: takeover"),
        ("NEXT", "ranks 10 by average_float_cap"),
    ]
    assert market.changes("STCH10", include={"PET": "committee"}) == "+PET -M9"
    with pytest.raises(InputError, match="M0 needs a reason"):
        market.review("STCH10", exclude={"M0": " "})


@pytest.mark.parametrize(("today", "warned"), [("2025-07-15", False), ("2025-07-16", True)])
def test_under_three_days_of_notice_draws_a_warning(today, warned):
    market = study()
    market.prices[day(today)] = market.prices[day("2025-06-30")]
    market.review("STCH10")
    assert market.warnings == ["STCH10: 2 trading days of notice are left, and the rules ask for 3"] * warned
