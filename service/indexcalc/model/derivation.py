"""How an index takes its members from others."""

import functools
import re
from collections.abc import Callable, Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field

from indexcalc.model.countries import country_key
from indexcalc.model.schedule import Rules


def _one_or_several(value: object) -> object:
    return (value,) if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_one_or_several)]
Filter = dict[str, Annotated[Names, Field(min_length=1)]]
"""For each attribute of a security, some values."""


class Derivation(Rules):
    """The members of any index in `of` that are in none of `minus`, and that pass the filters."""

    of: Names = Field(min_length=1)
    minus: Names = ()
    where: Filter = Field(default_factory=dict)
    """Every attribute must have one of its values."""
    unless: Filter = Field(default_factory=dict)
    """No attribute may have one of its values."""

    def admits(self, attribute: Callable[[str], str]) -> bool:
        return matches(self.where, attribute) and not any(
            is_one_of(name, attribute(name), values) for name, values in self.unless.items()
        )


def matches(wanted: Mapping[str, tuple[str, ...]], attribute: Callable[[str], str]) -> bool:
    return all(is_one_of(name, attribute(name), values) for name, values in wanted.items())


def is_one_of(attribute: str, value: str, values: tuple[str, ...]) -> bool:
    """Case, spaces and punctuation do not count, and a country may be a code or a name."""
    return _key(attribute, value) in _keys(attribute, values)


@functools.lru_cache(maxsize=4096)
def _keys(attribute: str, values: tuple[str, ...]) -> frozenset[str]:
    return frozenset(_key(attribute, value) for value in values)


@functools.lru_cache(maxsize=65536)
def _key(attribute: str, value: str) -> str:
    text = country_key(value) if attribute.casefold() == "country" else value.casefold()
    # A sign at the end is part of a rating: A- is not A.
    return re.sub(r"[\s_]|[-.,/&](?=.)", "", text)


def attribute_name(text: str) -> str:
    """As a column of securities.csv is known: "Sub Industry" is sub_industry."""
    return re.sub(r"[\s_-]+", "_", text.strip()).casefold()
