"""Lists what an unfinished data folder still needs before it can be calculated."""

from collections.abc import Iterator

from indexcalc.model.currency import USD, major
from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.inputs import Inputs, Member
from indexcalc.model.shortened_lists import abridged


def missing_data(inputs: Inputs) -> Iterator[str]:
    members: dict[str, list[Member]] = {}
    for member in inputs.members:
        members.setdefault(member.index, []).append(member)
    defined = {index.id for index in inputs.indices}
    for index in sorted(members.keys() - defined):
        yield f'an [[index]] in indices.toml with id = "{index}", calendar, base_date and base_value'
    if not defined and not members:
        yield "an index in indices.toml, and its members in members.csv"
    if not inputs.securities:
        yield "securities.csv"
    if not inputs.prices and not defined:
        yield "prices.csv"
    for definition in inputs.indices:
        if definition.id in members:
            yield from _of_index(inputs, definition, [member.symbol for member in members[definition.id]])
        else:
            yield f"the members of {definition.id} in members.csv"


def _of_index(inputs: Inputs, index: IndexDefinition, symbols: list[str]) -> Iterator[str]:
    day = index.start_date or index.base_date
    priced = set(inputs.prices.get(day, ()))
    if 2 * len(priced.intersection(symbols)) >= len(symbols):  # Then the others may just not have traded.
        priced |= {symbol for date, closes in inputs.prices.items() if date < day for symbol in closes}
    if unpriced := [symbol for symbol in symbols if symbol not in priced]:
        who = f"{len(unpriced)} of {index.id}'s members: {abridged(unpriced)}"
        yield f"closes of {day} in prices.csv for {who}"
    members = set(symbols)
    securities = [security for security in inputs.securities if security.symbol in members]
    unsized = [security.symbol for security in securities if not security.figures.shares]
    if unsized and index.weighting == "float_cap":
        yield f"shares in securities.csv for {len(unsized)} of {index.id}'s members: {abridged(unsized)}"
    currencies = {
        major(code) for code in (*index.currencies, *(security.currency for security in securities))
    }
    rated = {currency for date, rates in inputs.fx.items() if date <= day for currency in rates}
    if len(currencies) > 1 and (unrated := currencies - rated - {USD}):
        yield f"rates of {day} in fx.csv for {abridged(sorted(unrated))}"
