from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexcalc.model.input_errors import InputError
from indexcalc.wire.actions import decode_actions

DIVIDEND = (
    b'{"date": "2024-03-01", "symbol": "A", "type": "dividend", "amount": 0.1, "ours": [1], "id": null}'
)


def test_a_number_keeps_its_digits():
    assert [action.amount for action in decode_actions(DIVIDEND, "here")] == [Decimal("0.1")]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"{", "is not JSON"),
        (b"7", "is not a JSON object"),
        (b"[" * 100_000, "nested too deeply"),
        (b" " * (1 << 21), "is larger than"),
        (DIVIDEND.replace(b"0.1", b"true"), "field amount: must be text or a number"),
        (DIVIDEND.replace(b"0.1", b"NaN"), "field amount"),
        (b"[%b, {}]" % DIVIDEND, "item 2, field date: is missing"),
    ],
    ids=range(7),
)
def test_a_bad_record_is_refused_with_its_cause(value, cause):
    with pytest.raises(InputError, match=cause):
        decode_actions(value, "here")


@given(st.integers(0, len(DIVIDEND)), st.binary(max_size=8))
def test_garbage_is_an_action_or_bad_input(place, garbage):
    try:
        actions = decode_actions(DIVIDEND[:place] + garbage + DIVIDEND[place + 1 :], "here")
    except InputError as error:
        assert error.faults
    else:
        assert not any(list(action.faults()) for action in actions)
