"""What can be told of the image, the compose file and the manifest by reading them."""

import os
import re
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from indexcalc import __version__
from indexcalc.settings import PREFIX, Settings, read_settings
from tests.deploy.composed import ROOT, instructions, mounts, services

MANIFEST = list(yaml.safe_load_all((ROOT / "deploy/kubernetes/calculators.yaml").read_text()))
PINNED = r"[a-z-]+(/[a-z-]+)?:v?\d+\.\d+[\w.-]*"
VARIABLES = {PREFIX + name.upper() for name in Settings.model_fields}


def image_user():
    return int(dict(instructions())["USER"].split(":")[0])


def test_the_compose_file_is_valid_and_has_the_whole_stack():
    servers = {"kafka", "mosquitto", "postgres", "prometheus", "grafana"}
    assert services().keys() == servers | {"service", "standby", "feed"}
    for name, service in services().items():
        assert service["healthcheck"]["test"], name
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ())), name
        sources = list(map(Path, mounts(name).values()))
        assert all(source.exists() for source in sources if source.is_absolute()), name
        if name in servers:
            assert re.fullmatch(PINNED, service["image"])
            assert Path(name) in sources
        else:
            assert Path(service["build"]["context"], service["build"]["dockerfile"]).is_file()
            assert {key for key in service["environment"] if key.startswith(PREFIX)} <= VARIABLES


def test_kafka_advertises_the_port_that_the_host_reaches():
    kafka = services()["kafka"]
    (ports,) = kafka["ports"]
    host, outer, inner = ports.removesuffix("/tcp").split(":")
    assert f"HOST://{host}:{outer}" in kafka["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"HOST://:{inner}" in kafka["environment"]["KAFKA_LISTENERS"].split(",")


def test_the_image_is_pinned_and_not_root_and_can_see_what_it_copies():
    assert re.fullmatch(f"BASE={PINNED}", dict(instructions())["ARG"])
    assert image_user() > 0
    copies = (rest.split()[:-1] for word, rest in instructions() if word == "COPY" and "--from" not in rest)
    copied = {source for sources in copies for source in sources}
    assert copied == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert all((ROOT / source).exists() for source in copied)


@pytest.mark.parametrize("resource", MANIFEST, ids=lambda resource: resource["kind"])
def test_the_manifest_meets_the_kubernetes_schemas(resource):
    kubernetes_validate.validate(resource, "1.35", strict=True)


def test_the_manifest_is_a_pair_whose_settings_the_service_takes(monkeypatch, tmp_path):
    specs = {resource["kind"]: resource.get("spec") or resource["data"] for resource in MANIFEST}
    pod = specs["StatefulSet"]["template"]
    (container,) = pod["spec"]["containers"]
    assert specs["StatefulSet"]["replicas"] == 2
    assert container["image"] == f"indexcalc:{__version__}"
    assert container["args"] == services()["service"]["command"]
    assert pod["spec"]["securityContext"]["runAsUser"] == image_user()
    for selector in (item["spec"]["selector"] for item in MANIFEST if "selector" in item.get("spec", ())):
        assert selector.get("matchLabels", selector) == pod["metadata"]["labels"]
    assert specs["ConfigMap"].keys() | {item["name"] for item in container["env"]} <= VARIABLES
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", specs["ConfigMap"])
    settings = read_settings()
    assert settings.http == f"0.0.0.0:{container['ports'][0]['containerPort']}"
    assert str(settings.files) in [mount["mountPath"] for mount in container["volumeMounts"]]
