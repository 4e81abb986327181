"""The public surface may only grow from what was released."""

import pytest

from tests.compatibility import surface
from tests.compatibility.frozen import RELEASE

RELEASED = frozenset((RELEASE / "surface.txt").read_text().splitlines())
OF_THE_SERVICE = {
    fact for fact in RELEASED if fact.startswith(("daily file", "kafka", "metric", "mqtt", "route", "schema"))
}


def test_commands_settings_alerts_and_the_python_api_have_all_that_was_released(tmp_path):
    broken = surface.breaks(RELEASED - OF_THE_SERVICE, surface.without_servers(tmp_path))
    assert not broken, "\n".join(broken)


def test_the_service_has_all_the_routes_topics_messages_metrics_and_files_that_were_released(rig):
    broken = surface.breaks(OF_THE_SERVICE, surface.of_the_service(rig))
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("removed", "added", "broken"),
    [
        ([], ["command indexcalc load: flag --new takes a value"], []),
        ([], ["command indexcalc new: exists", "command indexcalc new: requires flag --reason"], []),
        (["command indexcalc restate: requires flag --reason"], [], []),
        (["command indexcalc verify: exists"], [], ["gone: command indexcalc verify: exists"]),
        ([], ["python replay(): requires day"], ["new: python replay(): requires day"]),
    ],
)
def test_removals_and_new_demands_are_breaks_and_additions_are_not(removed, added, broken):
    assert RELEASED.issuperset(removed)
    assert surface.breaks(RELEASED, RELEASED.difference(removed).union(added)) == broken
