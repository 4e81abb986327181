"""Holds the indices' members at their first close by columns, since there can be millions."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from indexcalc.model.inputs import Member


@dataclass(frozen=True, slots=True)
class MemberList:
    """Holds one index's first members, sorted by symbol."""

    index: str
    symbols: tuple[str, ...]
    weights: tuple[Decimal | None, ...] = ()
    """Empty if no member has a weight."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "symbols", tuple(map(sys.intern, self.symbols)))


@dataclass(frozen=True, slots=True)
class MemberRows:
    """Yields the lists' members as rows, which it creates only as they are read."""

    lists: Sequence[MemberList]

    def __iter__(self) -> Iterator[Member]:
        for members in self.lists:
            place = f"the ledger's members of {members.index}"
            for symbol, weight in itertools.zip_longest(members.symbols, members.weights):
                yield Member(members.index, symbol, weight, place)


def member_lists(members: Iterable[Member]) -> Iterator[MemberList]:
    by_index: dict[str, list[Member]] = {}
    for member in members:
        by_index.setdefault(member.index, []).append(member)
    for index, rows in by_index.items():
        rows.sort(key=lambda member: member.symbol)
        weights = tuple(member.weight for member in rows)
        weighted = any(weight is not None for weight in weights)
        yield MemberList(index, tuple(member.symbol for member in rows), weights if weighted else ())
