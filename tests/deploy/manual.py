"""What the docs and the shipped files say, for the tests to hold them to."""

import json
import re

import yaml

from tests.deploy.composed import ROOT


def commands(heading):
    """The lines of each shell block in that section of the deployment page."""
    section = (ROOT / "docs/deployment.md").read_text().split(f"# {heading}\n")[1].split("\n##")[0]
    return [block.splitlines() for block in re.findall(r"```sh\n(.*?)```", section, re.DOTALL)]


def rules():
    groups = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"]
    return [rule for group in groups for rule in group["rules"]]


def dashboards():
    return [json.loads(path.read_text()) for path in sorted(ROOT.glob("deploy/grafana/dashboards/*.json"))]
