"""Defines how an index takes its members from other indices, filtered by their attributes."""

import functools
import re
from collections.abc import Callable
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from indexcalc.model.countries import country_key
from indexcalc.model.schedule import Rules

_FLAGS = {"true": "yes", "y": "yes", "false": "no", "n": "no", "是": "yes", "否": "no"}


@functools.lru_cache(maxsize=4096)
def attribute_name(text: str) -> str:
    """Returns the canonical name of a column of securities.csv: sub_industry for "Sub Industry"."""
    return re.sub(r"[\s_-]+", "_", text.strip()).casefold()


def one_or_several(value: object) -> object:
    return (value,) if isinstance(value, str) else value


Attribute = Annotated[str, AfterValidator(attribute_name)]
Names = Annotated[tuple[str, ...], BeforeValidator(one_or_several)]
Filter = dict[Attribute, Annotated[Names, Field(min_length=1)]]
"""For each attribute of a security, some values."""


class Scope(Rules):
    """Selects securities by their attributes."""

    where: Filter = Field(default_factory=dict)
    """Every attribute must have one of its values."""
    unless: Filter = Field(default_factory=dict)
    """No attribute may have one of its values."""

    def admits(self, attribute: Callable[[str], str]) -> bool:
        """Returns whether a security passes. `attribute` looks up its attributes by name."""
        return all(
            is_one_of(name, attribute(name), values) for name, values in self.where.items()
        ) and not any(is_one_of(name, attribute(name), values) for name, values in self.unless.items())


class Derivation(Scope):
    """Selects the members of any index in `of` that are in none of `minus`, and that pass the filters."""

    of: Names = Field(min_length=1)
    minus: Names = ()


def is_one_of(attribute: str, value: str, values: tuple[str, ...]) -> bool:
    """Returns whether a value matches any of `values`.

    Case, spaces and punctuation are ignored, true equals yes, and a country may be a code or a name.
    """
    return _key(attribute, value) in _keys(attribute, values)


@functools.lru_cache(maxsize=4096)
def _keys(attribute: str, values: tuple[str, ...]) -> frozenset[str]:
    return frozenset(_key(attribute, value) for value in values)


@functools.lru_cache(maxsize=65536)
def _key(attribute: str, value: str) -> str:
    text = country_key(value) if attribute == "country" else value.casefold()
    # A sign at the end is part of a rating: A- is not A.
    return re.sub(r"[\s_]|[-.,/&](?=.)", "", _FLAGS.get(text, text))
