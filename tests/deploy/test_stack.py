import socket

import pytest

from deploy.stack import install
from deploy.stack.__main__ import up
from deploy.stack.servers import HOST, Mosquitto, Prometheus, free_port


@pytest.fixture
def machine(monkeypatch):
    """The programs that it has, and the commands run as root. A test cannot uninstall real packages."""
    programs, commands = {"mosquitto"}, []

    def as_root(*command):
        commands.append(command)
        programs.update(name for name, package in install.PACKAGES.items() if package in command)

    monkeypatch.setattr(install, "_as_root", as_root)
    monkeypatch.setattr(install, "_find", lambda name: name if name in programs else None)
    monkeypatch.setattr(install.shutil, "which", lambda name: name)
    return commands


def test_one_call_installs_what_is_missing_and_only_new_services_are_switched_off(machine):
    assert install.install(["mosquitto", "promtool", "prometheus", "chromium"]) == []
    _, installing, *others = machine
    assert installing[-3:] == ("--no-install-recommends", "chromium", "prometheus")
    assert [command[-2:] for command in others] == [("prometheus", "stop"), ("prometheus", "disable")]
    assert install.install(["chromium"]) == []
    assert len(machine) == 4


def test_a_package_that_cannot_be_installed_is_named(machine, monkeypatch):
    monkeypatch.setattr(install, "_as_root", lambda *command: None)
    with pytest.raises(install.StackError, match="install the package postgresql-client"):
        install.program("pg_dump")


def test_a_taken_port_stops_the_stack_only_if_a_broker_needs_it(tmp_path, capsys):
    with socket.create_server((HOST, 0)) as taken:
        port = taken.getsockname()[1]
        broker, extra = Mosquitto(tmp_path, free_port()), Prometheus(tmp_path / "free", free_port(), [])
        try:
            up([broker], [Prometheus(tmp_path, port, []), extra])
            assert broker.answers()
            assert extra.answers()
        finally:
            broker.stop()
            extra.stop()
        assert "Going on without prometheus" in capsys.readouterr().err
        with pytest.raises(install.StackError, match="another program listens"):
            up([Mosquitto(tmp_path, port)], [])
