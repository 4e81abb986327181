import itertools

import yaml

from deploy.grafana.boards import FOLDER, rendered
from tests.deploy import manual
from tests.deploy.composed import mounted, services


def provisioned(kind):
    (path,) = mounted("grafana", f"/etc/grafana/provisioning/{kind}").glob("*.yml")
    return yaml.safe_load(path.read_text())


def test_the_committed_dashboards_are_up_to_date():
    committed = {path.name: path.read_text() for path in FOLDER.iterdir()}
    assert sorted(committed) == ["close.json", "indices.json", "pipeline.json"]
    assert committed == rendered(), "run make dashboards"


def test_the_panels_fill_the_grid_without_overlap():
    for board in manual.dashboards():
        cells = sorted(
            itertools.chain.from_iterable(
                itertools.product(range(at["y"], at["y"] + at["h"]), range(at["x"], at["x"] + at["w"]))
                for at in (panel["gridPos"] for panel in board["panels"])
            )
        )
        assert cells == list(itertools.product(range(cells[-1][0] + 1), range(24))), board["title"]


def test_the_provisioning_finds_the_dashboards_and_prometheus():
    (provider,) = provisioned("dashboards")["providers"]
    assert mounted("grafana", provider["options"]["path"]) == FOLDER
    home = services()["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounted("grafana", home).is_file()
    (source,) = provisioned("datasources")["datasources"]
    assert source["url"] == "http://prometheus:9090"
    scraping = yaml.safe_load(mounted("prometheus", "/etc/prometheus/prometheus.yml").read_text())
    assert source["jsonData"]["timeInterval"] == scraping["global"]["scrape_interval"]
