import pytest

from loadtest import faults


@pytest.mark.timeout(600)
def test_no_level_is_lost_or_changed_by_kills_restarts_and_a_frozen_owner(
    rig, kafka, mosquitto, postgres, postgres_url
):
    rig.settings |= {"store": postgres_url, "live_decimals": 8}
    report = faults.run(rig, kafka, mosquitto, postgres, kills=1, rate=1_000)
    print(report)
    assert report.problems == []
    assert report.levels == 2 * 1601
    assert len(report.faults) == report.faults_under_load == 5
