"""Drives the real commands against real brokers, for the integration tests and the fault run."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from deploy.stack.servers import HOST, free_port
from indexcalc.brokers.connection_settings import ConnectionSettings, split_address
from indexcalc.brokers.kafka.client import Kafka

T = TypeVar("T")
Json = dict[str, Any]
PATIENCE_S = 60
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition: Callable[[], T | None], what: str = "", timeout_s: float = PATIENCE_S) -> T:
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s in vain for {what or condition}")
        time.sleep(0.1)
    return result


class Process:
    """A long-running command. Started again, it has the same port, and so the same name in its group."""

    program: tuple[str, ...] = ("-m", "indexcalc")

    def __init__(self, rig: "Rig", arguments: Iterable[str], settings: dict[str, object]) -> None:
        self.port = free_port()
        self.log_file = rig.folder / f"{self.port}.log"
        self._rig, self._arguments = rig, list(arguments)
        self._settings = settings | {"http": f"{HOST}:{self.port}"}
        self.start()

    def start(self) -> None:
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, *self.program, *self._arguments],
                cwd=self._rig.folder,
                env=self._rig.environment(self._settings),
                stdout=log,
                stderr=log,
            )

    @property
    def log(self) -> str:
        return self.log_file.read_text()

    def get(self, path: str) -> tuple[int, str]:
        """The status is 0 if nothing answers."""
        try:
            with _DIRECT.open(f"http://{HOST}:{self.port}{path}", timeout=2) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, "{}"

    @property
    def state(self) -> Json:
        state: Json = json.loads(self.get("/readyz")[1])
        return {"ready": False, "troubles": {}, "families": {}} | state

    def ready(self) -> "Process":
        until(lambda: self.process.poll() is not None or self.state["ready"], "/readyz")
        if self.process.poll() is not None:
            raise RuntimeError(f"it has stopped:\n{self.log}")
        return self

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(30)


class Subscriber:
    """Keeps its session, so that a broker with persistence holds messages for it while it is away."""

    def __init__(self, address: str, topic: str) -> None:
        self.heard: list[tuple[str, Json]] = []
        self.subscribed = False
        client = self._client = paho.Client(
            CallbackAPIVersion.VERSION2, uuid.uuid4().hex, clean_session=False
        )
        client.on_connect = lambda *_: client.subscribe(topic, 1)  # type: ignore[assignment]
        client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        client.on_message = lambda _, __, message: self.heard.append(
            (message.topic, json.loads(message.payload))
        )
        client.reconnect_delay_set(1, 1)
        client.connect(*split_address(address))
        client.loop_start()
        until(lambda: self.subscribed, "a subscription")

    def on(self, ending: str) -> list[Json]:
        return [message for topic, message in list(self.heard) if topic.endswith(ending)]

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()


class Rig:
    """A scratch folder, a ledger and topics of its own."""

    def __init__(self, folder: Path, kafka: str, mqtt: str, **settings: object) -> None:
        self.folder, self.prefix = folder, f"{uuid.uuid4().hex[:8]}."
        self.settings = {"kafka": kafka, "mqtt": mqtt, "topic_prefix": self.prefix} | settings
        self.kafka = Kafka(ConnectionSettings(kafka))
        self.processes: list[Process] = []
        self._mqtt = mqtt
        self._subscribers: list[Subscriber] = []

    def environment(self, settings: dict[str, object]) -> dict[str, str]:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("INDEXCALC_")}
        return inherited | {f"INDEXCALC_{k.upper()}": str(v) for k, v in (self.settings | settings).items()}

    def run(self, *arguments: object, code: int = 0, **settings: object) -> subprocess.CompletedProcess[str]:
        command = [sys.executable, "-m", "indexcalc", *map(str, arguments)]
        done = subprocess.run(
            command, capture_output=True, encoding="utf-8", cwd=self.folder, env=self.environment(settings)
        )
        if done.returncode != code or "Traceback" in done.stderr:
            raise RuntimeError(f"{arguments} ended with {done.returncode}:\n{done.stderr}")
        return done

    def start(self, *arguments: str, **settings: object) -> Process:
        self.processes.append(Process(self, arguments, settings))
        return self.processes[-1]

    def subscribe(self, topic: str) -> Subscriber:
        self._subscribers.append(Subscriber(self._mqtt, self.prefix + topic))
        return self._subscribers[-1]

    def send(self, topic: str, messages: Iterable[Json | bytes], partition: int | None = None) -> None:
        """Keyed by symbol, to a topic that is there."""

        async def send() -> None:
            writer = await self.kafka.writer()
            await writer.write(self.prefix + topic, [record(message) for message in messages], partition)
            await writer.close()

        asyncio.run(send())

    def values(self, topic: str) -> dict[int, list[bytes]]:
        """All that the topic holds, by partition."""

        async def read() -> dict[int, list[bytes]]:
            reader = await self.kafka.reader()
            try:
                spans = await reader.spans([self.prefix + topic])
                positions = {partition: span.start for partition, span in spans.items()}
                values: dict[int, list[bytes]] = {partition.number: [] for partition in spans}
                while wanted := {p: offset for p, offset in positions.items() if offset < spans[p].stop}:
                    for fetched in await reader.fetch(wanted, 0):
                        values[fetched.partition.number] += fetched.values
                        positions[fetched.partition] = fetched.next_offset
                return values
            finally:
                await reader.close()

        return asyncio.run(read())

    def read(self, topic: str, **wanted: object) -> list[Json]:
        messages = (json.loads(value) for values in self.values(topic).values() for value in values)
        return [message for message in messages if wanted.items() <= message.items()]

    @contextlib.contextmanager
    def running(self) -> Iterator["Rig"]:
        try:
            yield self
        finally:
            for process in self.processes:
                process.kill()
            for subscriber in self._subscribers:
                subscriber.close()


def record(message: Json | bytes) -> tuple[bytes | None, bytes]:
    if isinstance(message, bytes):
        return None, message
    return str(message.get("symbol")).encode(), json.dumps(message).encode()
