import re
import subprocess

import yaml

from deploy.stack.install import program
from tests.deploy import manual
from tests.deploy.composed import ROOT

FOLDER = ROOT / "deploy/prometheus"
ALERTS = {rule["alert"]: rule for rule in manual.rules() if "alert" in rule}


def promtool(*arguments):
    done = subprocess.run([program("promtool"), *arguments], cwd=FOLDER, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_promtool_accepts_the_configuration():
    promtool("check", "config", "prometheus.yml")


def test_promtool_shows_each_alert_firing_and_staying_quiet():
    promtool("test", "rules", "alerts.test.yml")
    cases = yaml.safe_load((FOLDER / "alerts.test.yml").read_text())["tests"]
    shown = {(c["alertname"], bool(c["exp_alerts"])) for case in cases for c in case["alert_rule_test"]}
    assert shown == {(name, firing) for name in ALERTS for firing in (True, False)}


def test_only_the_alerts_of_the_close_go_without_an_open_market():
    ungated = {name for name, rule in ALERTS.items() if "market_open == 1" not in rule["expr"]}
    assert ungated == {"CloseLate", "CloseBlocked", "CloseUndelivered"}


def test_each_alert_has_its_runbook_entry():
    section = (ROOT / "docs/monitoring.md").read_text().split("\n## Alerts\n")[1]
    entries = dict(re.findall(r"### (\w+)\n\n(\w+)\.", section))
    assert entries == {name: rule["labels"]["severity"].title() for name, rule in ALERTS.items()}
    for name, rule in ALERTS.items():
        assert rule["annotations"]["runbook"] == f"docs/monitoring.md#{name.lower()}"
