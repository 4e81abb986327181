from decimal import Decimal

import pytest

from indexcalc.files.definitions import shipped_definitions
from indexcalc.model.input_errors import InputError
from indexcalc.model.universe import Holding
from indexcalc.review.free_float import free_float


def found(family, holders, country="DE", **options):
    """`holders` is "founder 0.2, government 0.1 FR, officer 0.01 related"."""
    rows = []
    for text in filter(None, holders.split(", ")):
        kind, held, *more = text.split()
        related = more == ["related"]
        rows.append(Holding(None, "X", "", kind, Decimal(held), None, related, "".join(more) * (not related)))
    return free_float(shipped_definitions(family)[0].free_float, rows, country, **options)


@pytest.mark.parametrize(
    ("family", "holders", "iwf"),
    [
        *[
            (f, f"{kind} 0.1", "1")
            for f in ("sp-us", "sp-adr")
            for kind in ("corporation", "government", "founder")
        ],
        *[("sp-us", f"{kind} 0.1001", "0.9") for kind in ("corporation", "government", "founder")],
        *[("sp-adr", f"{kind} 0.1001", "0.8999") for kind in ("corporation", "government", "founder")],
        ("sp-us", "corporation 0.09, government 0.09, founder 0.09", "1"),
        ("sp-us", "officer 0.04, director 0.04, employee_plan 0.04", "0.88"),
        ("sp-us", "government 0.2 FR", "0.8"),
        ("sp-us", "founder 0.155", "0.85"),
        ("sp-us", "founder 0.1551", "0.84"),
        ("sp-us", "mutual_fund 0.3, insurance 0.2, trust 0.2, treasury 0.2, locked_trust 0.03", "0.97"),
        ("sp-adr", "corporation 0.08, private_equity 0.05", "0.87"),
        ("sp-adr", "corporation 0.08, private_equity 0.0499", "1"),
        ("sp-adr", "founder 0.08, officer 0.03 related", "0.89"),
        ("sp-adr", "founder 0.08, director 0.03, officer 0.03", "0.89"),
        ("sp-adr", "government 0.2 FR, government 0.3 Germany", "0.7"),
        ("sp-adr", "depositary_bank 0.3, 401k 0.2, government_pension 0.2, restricted 0.2", "1"),
        ("citi-dr", "restricted 0.02, corporation 0.2", "0.78"),
        ("sp-citic", "government 0.01, director 0.002, employee_plan 0.0003, bank 0.04", "0.9477"),
        ("sp-citic", "corporation 0.06, strategic_partner 0.04", "1"),
        ("sp-citic", "corporation 0.06, cross-holding 0.001", "0.999"),
        ("sp-us", "corporation 0.06, cross-holding 0.04", "1"),
        ("sp-adr", "corporation 0.06, cross-holding 0.05", "0.89"),
        ("sp-citic", "corporation 0.06, strategic_partner 0.0401", "0.8999"),
        ("sp-citic", "social_security 0.2, broker 0.2, annuity_fund 0.2, trustee 0.2", "1"),
    ],
)
def test_groups_and_thresholds(family, holders, iwf):
    assert found(family, holders).iwf == Decimal(iwf)


@pytest.mark.parametrize(("country", "iwf"), [("Japan", "0.97"), ("KR", "1")])
def test_every_strategic_holding_counts_in_japan(country, iwf):
    assert found("sp-adr", "corporation 0.03", country).iwf == Decimal(iwf)


@pytest.mark.parametrize(
    ("family", "limit", "iwf"),
    [("sp-adr", "0.69", "0.69"), ("sp-adr", "0.71", "0.7"), ("sp-us", "0.1", "0.7")],
)
def test_the_foreign_limit(family, limit, iwf):
    assert found(family, "founder 0.3", foreign_limit=Decimal(limit)).iwf == Decimal(iwf)


def test_reasons():
    assert found("sp-adr", "corporation 0.04, government 0.07, founder 0.2").reasons == (
        "corporation (4%) is under 5%: not counted",
        "government holders have 7%, not over 10%: in the float",
        "insider holders have 20%, over 10%: excluded",
    )


def test_one_holders_rows_add_up_and_may_be_in_shares():
    rows = [Holding(None, "X", "Parent", "corporation", None, Decimal(n)) for n in (40, 41, 42)]
    rules = shipped_definitions("sp-adr")[0].free_float
    assert free_float(rules, rows, shares=Decimal(1000)).iwf == Decimal("0.877")


@pytest.mark.parametrize(
    ("holders", "cause"), [("goverment 0.5", "is not one of"), ("founder 0.6, government 0.5", "have 110%")]
)
def test_what_cannot_be_right_is_refused(holders, cause):
    with pytest.raises(InputError, match=cause):
        found("sp-us", holders)
