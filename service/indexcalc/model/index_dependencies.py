"""Checks the links between indices, and decides which can be calculated and in what order."""

import datetime as dt
import graphlib
from collections.abc import Collection, Iterable, Iterator, Mapping

from indexcalc.model.index_definition import IndexDefinition
from indexcalc.model.input_errors import Fault, InputError, Warn, refuse


def parents_first(indices: Mapping[str, IndexDefinition]) -> tuple[str, ...]:
    """Returns the indices that follow others, each after all that it follows."""
    return in_order({name: parents for name, index in sorted(indices.items()) if (parents := index.parents)})


def in_order(graph: Mapping[str, Iterable[str]]) -> tuple[str, ...]:
    """Returns the keys of `graph`, which maps indices to their parents, parents first. Refuses a cycle."""
    try:
        return tuple(name for name in graphlib.TopologicalSorter(graph).static_order() if name in graph)
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"its members depend on themselves, in a cycle: {' -> '.join(cycle)}"
        raise InputError(Fault(f"indices.toml, index {cycle[0]}", cause)) from None


def runnable(
    indices: Mapping[str, IndexDefinition], with_members: Collection[str], warn: Warn
) -> tuple[dict[str, IndexDefinition], dict[str, str]]:
    """Returns the definitions to calculate, and the reason for each `optional` one that is left out."""
    running = dict(indices)
    left_out: dict[str, str] = {}
    faults: list[Fault] = []
    linked = parents_first(indices)
    for name in (*sorted(indices.keys() - linked), *linked):
        index = indices[name]
        if not index.optional:
            continue
        reason = _why_left_out(index, running, with_members)
        if index.lacks_levels and name in with_members:
            cause = f"start_date needs its levels of that day, for {', '.join(index.returns)}"
            faults.append(Fault(f"indices.toml, index {name}", cause))
        elif reason and name in with_members:  # Its own rows replace its missing parents.
            running[name] = index.model_copy(update={"derived": None})
        elif reason:
            left_out[name] = reason
            del running[name]
    refuse(faults)
    reasons: dict[str, list[str]] = {}
    for name, reason in sorted(left_out.items()):
        reasons.setdefault(reason, []).append(name)
    for reason, names in reasons.items():
        warn(f"not calculated, as {reason}: {', '.join(names)}")
    return running, left_out


def _why_left_out(
    index: IndexDefinition, running: Mapping[str, IndexDefinition], with_members: Collection[str]
) -> str | None:
    if not index.derived:
        return None if index.id in with_members else "members.csv has no rows for them"
    for parent in index.parents:
        if parent not in running:
            return f"their parent {parent} is not"
        if _weekday(running[parent].first_date) > _weekday(index.first_date):
            return f"they need a start_date and levels, now that {parent} starts after their base date"
    return "they have a start_date and no levels" if index.lacks_levels else None


def _weekday(day: dt.date) -> dt.date:
    return day - dt.timedelta(days=max(0, day.weekday() - 4))


def broken_links(
    indices: Iterable[IndexDefinition],
    families: Mapping[str, str],
    first_close: Mapping[str, dt.date],
    left_out: Mapping[str, str],
) -> Iterator[Fault]:
    """Yields a fault for each link to an index that is missing, starts later or is in another family."""
    for index in indices:
        needed = index.parents if index.derived else ()
        for other in (*index.parents, *index.apart_from):
            if other in families and families[other] != families[index.id]:
                cause = (
                    f"it is in family {families[index.id]} and {other} in {families[other]}: indices that "
                    "follow each other need one calendar, maintenance, deadline, spin_offs and family"
                )
            elif other not in families and (other in needed or not (index.optional or other in left_out)):
                state = f"is not calculated, as {left_out[other]}" if other in left_out else "is not defined"
                cause = f"it follows {other}, which {state}"
            elif other in needed and first_close[other] > first_close[index.id]:
                cause = f"it starts on {first_close[index.id]}, before {other} does on {first_close[other]}"
            else:
                continue
            yield Fault(f"indices.toml, index {index.id}", cause)
