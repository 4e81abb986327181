"""Runs each server as a detached process, with its data, log and pid in a folder of its own."""

import base64
import contextlib
import itertools
import json
import os
import secrets
import shutil
import signal
import socket
import struct
import subprocess
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

from deploy.stack.install import StackError, kafka_jars, program
from deploy.stack.secure import Secure

HOST = "127.0.0.1"
RULES = Path(__file__).parents[1] / "prometheus" / "alerts.yml"
START_TIMEOUT_S = 120
STOP_TIMEOUT_S = 30
_ports = itertools.count(10_000 + secrets.randbelow(20_000))


def free_port() -> int:
    """Returns a free port below those that the system gives to clients, so that none takes it first."""
    for _ in range(100):
        port = next(_ports)
        with contextlib.suppress(OSError), socket.create_server((HOST, port)):
            return port
    raise StackError(f"no port near {port} is free")


class Server(ABC):
    """Starts and stops one server. A subclass says how to configure it, and how to tell that it is up."""

    name: str
    user: str | None = None
    stop_signal = signal.SIGTERM

    def __init__(self, root: Path, port: int, secure: Secure | None = None) -> None:
        self.secure = secure
        self.folder = root / self.name
        self.port = port
        self.address = f"{HOST}:{port}"

    @abstractmethod
    def prepare(self) -> list[str]:
        """Writes the configuration, and returns the command that runs the server."""

    @abstractmethod
    def answers(self) -> bool:
        """Whether the server replies in its own protocol; an open port is not enough."""

    @property
    def pid(self) -> int | None:
        """Returns the process id, or None if the server has gone, even if another program has its id."""
        try:
            pid = (self.folder / "pid").read_text()
        except FileNotFoundError:
            return None
        listing = subprocess.run(["ps", "-ww", "-o", "args=", "-p", pid], capture_output=True, check=False)
        return int(pid) if os.fsencode(self.folder) in listing.stdout else None

    def start(self) -> None:
        """Starts the server if it is not running, and returns when it answers."""
        if not self.pid:
            self._launch()
        deadline = time.monotonic() + START_TIMEOUT_S
        while not self.answers():
            if not self.pid or time.monotonic() > deadline:
                log = (self.folder / "log").read_text(errors="replace")
                raise StackError(f"{self.name} did not start on {self.address}. Its log ends:\n{log[-2000:]}")
            time.sleep(0.1)

    def stop(self, *, kill: bool = False) -> None:
        if not self.pid:
            return
        deadline = time.monotonic() + STOP_TIMEOUT_S
        self.signal(signal.SIGKILL if kill else self.stop_signal)
        while self.pid:
            if time.monotonic() > deadline:
                self.signal(signal.SIGKILL)
            time.sleep(0.05)
        # A process loses its command line before its last thread lets go of the port.
        while self._port_is_taken() and time.monotonic() < deadline:
            time.sleep(0.05)

    def signal(self, number: int) -> None:
        if pid := self.pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def _port_is_taken(self) -> bool:
        try:
            socket.create_server((HOST, self.port)).close()
        except OSError:
            return True
        return False

    def _launch(self) -> None:
        if self._port_is_taken():
            raise StackError(f"{self.name} needs {self.address}, where another program listens")
        self.folder.mkdir(parents=True, exist_ok=True)
        command = self.prepare()
        with (self.folder / "log").open("ab") as log:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                user=self.user,
                start_new_session=True,
            )
        (self.folder / "pid").write_text(str(process.pid))

    def _set_up(self, command: list[str]) -> None:
        done = subprocess.run(command, capture_output=True, text=True, cwd=self.folder, user=self.user)
        if done.returncode:
            raise StackError(f"{self.name} could not be set up:\n{done.stdout}{done.stderr}")

    def _ask(self, request: bytes) -> bytes:
        try:
            with socket.create_connection((HOST, self.port), timeout=2) as connection:
                connection.sendall(request)
                return connection.recv(4096)
        except OSError:
            return b""


class Kafka(Server):
    """Runs one KRaft node. It needs Java 17 or later."""

    name = "kafka"
    java_options: tuple[str, ...] = ("-Xmx1g",)

    def __init__(
        self,
        root: Path,
        port: int,
        secure: Secure | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        """`settings` are broker properties, which replace those of a lone node."""
        super().__init__(root, port, secure)
        self.settings = dict(settings or {})
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self.controller = f"{HOST}:{free_port()}"

    def prepare(self) -> list[str]:
        java = [program("java"), *self.java_options, "-XX:+UseSerialGC", "-cp", f"{kafka_jars()}/*"]
        java.append("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
        settings: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{self.controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "log.dirs": self.folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
        }
        if self.secure:
            settings |= self.secure.kafka_settings(str(settings["listeners"]), self.address)
        settings |= self.settings
        config = self.folder / "server.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        if not (self.folder / "data" / "meta.properties").exists():
            tool = [
                "kafka.tools.StorageTool",
                "format",
                f"--cluster-id={self.cluster_id}",
                f"--config={config}",
            ]
            self._set_up([*java, *tool])
        return [*java, "kafka.Kafka", str(config)]

    def answers(self) -> bool:
        # Metadata v1 for no topics. The reply names the broker once it can take clients.
        request = struct.pack(">hhihi", 3, 1, 0, -1, 0)
        return HOST.encode() + struct.pack(">i", self.port) in self._ask(
            struct.pack(">i", len(request)) + request
        )


class Mosquitto(Server):
    """Runs an MQTT broker that allows anonymous clients."""

    name = "mosquitto"

    def prepare(self) -> list[str]:
        config = self.folder / "mosquitto.conf"
        config.write_text(
            "per_listener_settings true\nmax_queued_messages 100000\nset_tcp_nodelay true\n"
            f"listener {self.port} {HOST}\nallow_anonymous true\n"
            + (self.secure.mosquitto_listener() if self.secure else "")
        )
        return [program("mosquitto"), "-c", str(config)]

    def answers(self) -> bool:
        connect = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x05\x00\x00"
        return self._ask(connect) == b"\x20\x02\x00\x00"


class Postgres(Server):
    """Runs a PostgreSQL server that trusts every local user."""

    name = "postgres"
    user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.
    stop_signal = signal.SIGINT  # On SIGTERM it waits for every client to leave.

    def url(self, database: str = "postgres") -> str:
        return f"postgresql+psycopg://indexcalc@{self.address}/{database}"

    def prepare(self) -> list[str]:
        data = self.folder / "data"
        if self.user:
            shutil.chown(self.folder, self.user)
        if not data.exists():
            options = ["--username=indexcalc", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"]
            self._set_up([program("initdb"), *options, str(data)])
        return [program("postgres"), "-D", str(data), "-h", HOST, "-p", str(self.port), "-k", ""]

    def answers(self) -> bool:
        startup = struct.pack(">i", 3 << 16) + b"user\0indexcalc\0database\0postgres\0\0"
        return self._ask(struct.pack(">i", len(startup) + 4) + startup).startswith(b"R")


class Prometheus(Server):
    """Scrapes calculators, each a host:port, and evaluates the shipped alert rules."""

    name = "prometheus"

    def __init__(self, root: Path, port: int, targets: Sequence[str], every: str = "5s") -> None:
        super().__init__(root, port)
        self._targets, self._every = list(targets), every

    def prepare(self) -> list[str]:
        settings = {
            "global": {"scrape_interval": self._every, "evaluation_interval": self._every},
            "rule_files": [str(RULES)],
            "scrape_configs": [{"job_name": "indexcalc", "static_configs": [{"targets": self._targets}]}],
        }
        config = self.folder / "prometheus.yml"
        config.write_text(json.dumps(settings, indent=2))  # JSON is YAML.
        options = [f"--storage.tsdb.path={self.folder / 'data'}", f"--web.listen-address={self.address}"]
        return [program("prometheus"), f"--config.file={config}", *options]

    def answers(self) -> bool:
        return self._ask(b"GET /-/ready HTTP/1.0\r\n\r\n").startswith(b"HTTP/1.0 200")
