"""Pins the keys and hashes that version 0.1.0 stored, where a change to a class could move them."""

import dataclasses
import datetime as dt
from decimal import Decimal
from fractions import Fraction

from indexcalc.ledger import book_json
from indexcalc.model.action import FIELD_NAMES, Action
from indexcalc.model.book import Basket, Book
from indexcalc.model.family import family_name
from indexcalc.model.index_definition import IndexDefinition

DAY = dt.date(2024, 3, 5)
DEFINITION_KEYS = {
    "IndexDefinition": "id name calendar base_date base_value weighting currencies returns interval "
    "start_date levels family maintenance rebalance deadline spin_offs "
    "tax_special_dividends primary_venue_only derived includes within apart_from cap "
    "calculated_when review free_float tickers optional",
    "Derivation": "where unless of minus",
    "FastEntry": "rank within_months waives",
    "FreeFloat": "groups decimals foreign_limit no_thresholds_in",
    "Freeze": "around days_before days_after",
    "HolderGroup": "kinds over ignore_under related_kinds domestic_only",
    "Interim": "notice fills_vacancies fast_entry admits_spin_offs",
    "Maintenance": "name rules freeze same_index",
    "MaintenanceRule": "change at_least over measure reasons members_of outside when in_freeze",
    "Measure": "figure months quarters",
    "Notice": "days counting at_least time",
    "Review": "decided_by schedule reference notice interim universe_as_of candidates outside "
    "combine_classes screens count rank_by similar keep_rank weights show",
    "Schedule": "months day",
    "Scope": "where unless",
    "Screen": "where unless figure months quarters at_least over at_most under one_of none_of "
    "members if_unknown grace_months waived_if_later",
    "Similar": "figure months quarters within",
    "Weekly": "weekday notice_weeks",
    "Weights": "figure months quarters cap at_cap_total below_cap",
}


def test_a_definition_and_its_rules_keep_their_keys():
    schema = IndexDefinition.model_json_schema()
    now = {
        name: own["properties"].keys() for name, own in {"IndexDefinition": schema, **schema["$defs"]}.items()
    }
    assert {
        name: lost for name, keys in DEFINITION_KEYS.items() if (lost := set(keys.split()) - now[name])
    } == {}


def test_a_family_with_unnamed_maintenance_rules_keeps_its_name():
    """The name holds a hash of all the rules' keys, so even a new key would rename a running family."""
    quarters = {"months": [3, 6, 9, 12]}
    maintenance = {
        "freeze": {"around": quarters, "days_before": 12, "days_after": 3},
        "rules": [{"change": "shares", "when": {"weekday": "friday"}}, {"change": "iwf", "when": quarters}],
    }
    index = IndexDefinition(id="T", calendar="XNYS", base_date=DAY, base_value=1, maintenance=maintenance)
    assert family_name(index) == "XNYS-4cac7a"


def test_every_field_of_an_action_is_stored():
    assert {field.name for field in dataclasses.fields(Action)} == {*FIELD_NAMES, "place"}


def test_an_action_keeps_its_fingerprint():
    numbers = {"amount": "1", "price": "2", "shares": "3", "iwf": "0.5", "weight": "0.25"}
    fields = {name: Decimal(text) for name, text in numbers.items()}
    fields |= {"index": "T", "ratio": Fraction(3, 2), "other": "B", "reason": "why", "announced": DAY}
    fields |= {"id": "x", "attribute": "sector", "becomes": "Oil"}
    fingerprints = [Action(DAY, "A", name, **fields).fingerprint for name in ("split", "shares")]
    assert fingerprints == ["99fb0b212c16fc59", "f0b93e30ca3f4722"]


def test_every_field_of_a_basket_is_stored_under_its_key():
    fields = {field.name: {"A": Decimal(n)} for n, field in enumerate(dataclasses.fields(Basket), 1)}
    book = Book("F", DAY, {"T": Basket(**fields | {"levels": {("price", "USD"): Decimal(9)}})})
    body, changes = book_json.encode_book(book, None)
    changes = list(changes)
    assert [part for _, part, _ in changes] == ["shares", "marks", "targets", "factors"]
    assert book_json.decode_book("F", DAY, body, None, changes) == book
