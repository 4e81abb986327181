"""Starts the servers of a fault run."""

import contextlib
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from deploy.stack.cluster import Cluster
from deploy.stack.install import program
from deploy.stack.servers import HOST, Mosquitto, Postgres, free_port
from loadtest.rig import until


class SavingMosquitto(Mosquitto):
    """Has persistence, and an ACL that can be changed while it runs."""

    def prepare(self) -> list[str]:
        self.folder.chmod(0o777)  # Started by root, it goes on as another user.
        self.allow("readwrite")
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"listener {self.port} {HOST}\nallow_anonymous true\nacl_file {self.folder}/acl\n"
            f"persistence true\npersistence_location {self.folder}/\n"
            "max_queued_messages 100000\nset_tcp_nodelay true\n"
        )
        return [program("mosquitto"), "-c", str(config)]

    def allow(self, access: str) -> None:
        """Gives every client `read` or `readwrite` access to all topics."""
        (self.folder / "acl").write_text(f"topic {access} #\n")
        self.signal(signal.SIGHUP)

    def save(self) -> None:
        """Writes its retained messages to disk, as its autosave does."""
        (self.folder / "mosquitto.db").unlink(missing_ok=True)
        self.signal(signal.SIGUSR1)
        until((self.folder / "mosquitto.db").exists, "Mosquitto to save")


class Servers(NamedTuple):
    """The Kafka cluster, MQTT broker and database of a fault run."""

    cluster: Cluster
    mosquitto: SavingMosquitto
    postgres: Postgres


@contextlib.contextmanager
def own_servers(cluster: Cluster | None = None, postgres: Postgres | None = None) -> Iterator[Servers]:
    """Starts those that are not given, and stops them at the end."""
    with contextlib.ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="indexcalc-")))
        root.chmod(0o755)
        if not cluster:
            stack.callback((cluster := Cluster(root)).stop)
            cluster.start()
        if not postgres:
            stack.callback((postgres := Postgres(root, free_port())).stop)
            postgres.start()
        stack.callback((mosquitto := SavingMosquitto(root, free_port())).stop, kill=True)
        mosquitto.start()
        yield Servers(cluster, mosquitto, postgres)
