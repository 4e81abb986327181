"""One trading day through two calculators, while they and the brokers are killed, restarted and frozen.

    python -m loadtest.faults [--kills 20]

It starts a Kafka, a Mosquitto and a PostgreSQL of its own. The ticks are generated, and the levels
that they should give are worked out here, apart from the product.
"""

import argparse
import asyncio
import contextlib
import itertools
import json
import logging
import random
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from deploy.stack.servers import Kafka, Mosquitto, Postgres, Server, free_port
from loadtest.faults_day import INTERVAL_INDICES, TradingDay
from loadtest.rig import Json, Process, Rig, Subscriber, until

SECONDS_FOR_A_FAULT = 15
"""The feed has ticks for this long, and sends what is left over at the end."""


@dataclass
class Report:
    ticks: int = 0
    faults: list[str] = field(default_factory=list)
    faults_under_load: int = 0
    recovery_s: dict[str, list[float]] = field(default_factory=dict)
    """By kind of fault: from the fault, or the broker's return, until levels are published again."""
    levels: int = 0
    duplicates: int = 0
    late: int = 0
    problems: list[str] = field(default_factory=list)


class Feed(threading.Thread):
    def __init__(self, rig: Rig, day: TradingDay, rate: int) -> None:
        super().__init__(daemon=True)
        self.hurry = False
        self._rig, self._day, self._rate = rig, day, rate

    def run(self) -> None:
        asyncio.run(self._send())

    async def _send(self) -> None:
        """In its last minute of ticks it slows down, so that on a slow machine it outlasts the faults."""
        writer, records, left = await self._rig.kafka.writer(), self._day.records(), len(self._day)
        while left:
            count = 5_000 if self.hurry else min(self._rate // 20, left // 1_200 + 1)
            some = list(itertools.islice(records, count))
            left -= len(some)
            pause = asyncio.ensure_future(asyncio.sleep(0 if self.hurry else 0.05))
            await writer.write(self._rig.prefix + "ticks", some)
            await pause
        await writer.close()


class Pair:
    """Two calculators, and what can happen to them."""

    def __init__(
        self, rig: Rig, kafka: Server, mosquitto: Server, postgres: Server, mqtt: Subscriber
    ) -> None:
        self.both = [rig.start("serve", "--clock", "feed") for _ in range(2)]
        self._kafka, self._mosquitto, self._postgres, self._mqtt = kafka, mosquitto, postgres, mqtt

    def owner(self) -> Process:
        """Once both are ready, one of them has the family, and it is publishing."""

        def settled() -> Process | None:
            states = [process.state for process in self.both]
            owners = [process for process, state in zip(self.both, states, strict=True) if state["families"]]
            return owners[0] if len(owners) == 1 and all(state["ready"] for state in states) else None

        until(settled, "one owner and one standby")
        self._until_published(self.both)
        return until(settled, "one owner and one standby")

    def kill_and_take_over(self, owner: Process) -> float:
        owner.kill()
        took_s = self._until_published([p for p in self.both if p is not owner])
        owner.start()
        return took_s

    def kill_and_restart(self, owner: Process) -> float:
        owner.kill()
        owner.start()
        return self._until_published(self.both)

    def freeze(self, owner: Process) -> float:
        owner.process.send_signal(signal.SIGSTOP)
        took_s = self._until_published([p for p in self.both if p is not owner])
        time.sleep(1)
        owner.process.send_signal(signal.SIGCONT)
        return took_s

    def restart_kafka(self, owner: Process) -> float:
        self._kafka.stop(kill=True)
        self._kafka.start()
        return self._until_published(self.both)

    def restart_mosquitto(self, owner: Process) -> float:
        self._mosquitto.stop(kill=True)
        until(lambda: not owner.state["ready"], "/readyz to notice")
        self._mosquitto.start()
        started, heard = time.monotonic(), len(self._mqtt.heard)
        until(lambda: len(self._mqtt.heard) > heard, "levels on MQTT")
        return time.monotonic() - started

    def restart_postgres(self, owner: Process) -> float:
        """Levels do not stop for it, so this is the time until the owner is ready again."""
        self._postgres.stop()
        until(lambda: not owner.state["ready"], "/readyz to notice")
        self._until_published(self.both)
        self._postgres.start()
        started = time.monotonic()
        owner.ready()
        return time.monotonic() - started

    def _until_published(self, processes: list[Process]) -> float:
        started, before = time.monotonic(), [_levels_published(process) for process in processes]
        pairs = list(zip(processes, before, strict=True))
        until(lambda: any(_levels_published(process) > count for process, count in pairs), "new levels")
        return time.monotonic() - started


def _levels_published(process: Process) -> float:
    lines = process.get("/metrics")[1].splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith("indexcalc_levels_total"))


def run(
    rig: Rig, kafka: Server, mosquitto: Server, postgres: Server, kills: int, rate: int, seed: int = 0
) -> Report:
    kinds = [Pair.kill_and_take_over, Pair.kill_and_restart]
    faults: list[Callable[[Pair, Process], float]] = [kinds[number % 2] for number in range(kills)]
    faults += [Pair.restart_kafka, Pair.restart_mosquitto, Pair.restart_postgres, Pair.freeze]
    dice = random.Random(seed)
    dice.shuffle(faults)
    day = TradingDay(rate * (SECONDS_FOR_A_FAULT * len(faults) + 60), seed)
    report = Report(ticks=len(day))
    rig.run("load", day.write_folder(rig.folder / "data"))
    mqtt = rig.subscribe("index/#")
    pair, feed = Pair(rig, kafka, mosquitto, postgres, mqtt), Feed(rig, day, rate)
    pair.both[0].ready()
    feed.start()
    for fault in faults:
        owner = pair.owner()
        time.sleep(dice.uniform(0, 1.5))
        name = fault.__name__.replace("_", " ")
        report.recovery_s.setdefault(name, []).append(fault(pair, owner))
        report.faults.append(name)
        report.faults_under_load += feed.is_alive()
    pair.owner()
    feed.hurry = True
    feed.join()
    until(
        lambda: len({close["index"] for close in rig.read("index-closes")}) == len(day.members), "the close"
    )
    report.problems += _check_kafka(rig, day, report)
    report.problems += _check_mqtt(rig, mqtt)
    day.add_closes(rig.folder / "data")
    if rig.run("history", "--decimals", 14).stdout != rig.run("calc", "data", "--decimals", 14).stdout:
        report.problems.append("the close differs from calc's")
    return report


def _check_kafka(rig: Rig, day: TradingDay, report: Report) -> Iterator[str]:
    levels = rig.read("index-levels")
    for index in INTERVAL_INDICES:
        own, expected = [level for level in levels if level["index"] == index], day.levels(index)
        times = {level["ts"] for level in own}
        report.levels += len(times)
        report.duplicates += len(own) - len(times)
        report.late += sum(level["late"] for level in own)
        if missing := sorted(expected.keys() - times):
            yield f"{index} misses {len(missing)} levels, from {missing[0]}"
        if wrong := [level for level in own if abs(level["level"] - expected.get(level["ts"], 0)) > 1e-7]:
            yield f"{index} has {len(wrong)} wrong levels, from {wrong[0]}"
    last = [level for level in levels if level["index"] == "ALL"][-1]
    if abs(last["level"] - list(day.levels("ALL").values())[-1]) > 1e-7:
        yield f"the continuous index ends at the wrong level: {last}"
    if len({json.dumps(close) for close in rig.read("index-closes")}) != len(day.members):
        yield "an index has two different closes"


def _check_mqtt(rig: Rig, mqtt: Subscriber) -> Iterator[str]:
    last: Json = {level["index"]: level for level in rig.read("index-levels")}
    for index, level in last.items():
        times = [message["ts"].rstrip("Z") for message in mqtt.on(f"/{index}/price/USD")]
        if times != sorted(times):
            yield f"{index} went backwards on MQTT"
        try:
            until(lambda: mqtt.on(f"/{index}/price/USD")[-1:] == [level], timeout_s=10)  # noqa: B023
        except TimeoutError:
            yield f"{index} ends at another level on MQTT than on Kafka"


@contextlib.contextmanager
def _servers(root: Path) -> Iterator[tuple[Kafka, Mosquitto, Postgres]]:
    root.chmod(0o755)
    servers = Kafka(root, free_port()), Mosquitto(root, free_port()), Postgres(root, free_port())
    with contextlib.ExitStack() as stack:
        for server in servers:
            stack.callback(server.stop, kill=isinstance(server, Kafka))
            server.start()
        yield servers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--rate", type=int, default=5_000, help="ticks a second")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # The feed's retries while Kafka is down.
    with tempfile.TemporaryDirectory() as root, _servers(Path(root)) as (kafka, mosquitto, postgres):
        rig = Rig(Path(root), kafka.address, mosquitto.address, store=postgres.url(), live_decimals=8)
        try:
            with rig.running():
                report = run(rig, kafka, mosquitto, postgres, options.kills, options.rate, options.seed)
        except TimeoutError:
            print(*(process.log for process in rig.processes), sep="\n", file=sys.stderr)
            raise
    print(f"{report.ticks:,} ticks; {report.faults_under_load} of {len(report.faults)} faults under load")
    for kind, times in sorted(report.recovery_s.items()):
        print(f"{kind:20} {len(times):3} x, median {median(times):.1f} s, worst {max(times):.1f} s")
    print(f"{report.levels:,} interval levels, {report.late} late, {report.duplicates} duplicates")
    print(*report.problems or ["No level is missing or different, and the close equals calc's."], sep="\n")
    sys.exit(bool(report.problems))


if __name__ == "__main__":
    main()
