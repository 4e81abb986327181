"""A small form of `python -m loadtest.families`."""

from loadtest.families import examine, reviewed_year


def test_a_year_in_which_only_actions_move_prices_moves_no_price_level():
    inputs = reviewed_year(200, print, seed=2, volatility=0)
    findings = examine(inputs, print)
    assert findings.hold and findings.sums_checked > 700 and findings.divisor_changes > 50
    assert max(findings.moves.values()) < 1e-8 and len(findings.moves) == len(inputs.indices)
    families = {index.id: index.family for index in inputs.indices}
    assert {families[action.index] for action in inputs.actions if action.index} == set(families.values())
