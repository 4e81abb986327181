"""Three brokers with replication 3, of which one at a time is stopped, killed or frozen."""

import asyncio
import contextlib
import datetime as dt
import gzip
import itertools
import json
import shutil
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from indexcalc.brokers.connection_settings import ConnectionSettings, split_address
from indexcalc.brokers.interfaces import BrokerError, Partition
from indexcalc.brokers.kafka.client import Kafka
from loadtest.kafka_mishaps import create_topic, frozen, in_sync, leaders
from loadtest.rig import Rig, until
from tests.service.market import rows
from tests.service.test_serve import essence, replayed


class Watch:
    """Reads a topic with one reader, and notes every answer that hides a record written before it."""

    def __init__(self, reader, written):
        self.reader, self.written = reader, written
        self.values = {partition: [] for partition in written}
        self.answered_ns = dict.fromkeys(written, 0)
        self.wrong = []

    async def run(self):
        while True:
            positions = {partition: len(values) for partition, values in self.values.items()}
            for fetched in await self.reader.fetch(positions, 0.1):
                known = sum(at_ns < fetched.begun_ns for at_ns in self.written[fetched.partition])
                if fetched.out_of_range or fetched.end_offset < known:
                    self.wrong.append(fetched)
                if fetched.offset == len(self.values[fetched.partition]):
                    self.values[fetched.partition] += fetched.values
                self.answered_ns[fetched.partition] = fetched.begun_ns


class Scene:
    """A topic, a writer, and both readers at work. Each record is its own offset."""

    def __init__(self, topic, count):
        self.partitions = [Partition(topic, number) for number in range(count)]
        self.written = {partition: [] for partition in self.partitions}

    @contextlib.asynccontextmanager
    async def running(self, address):
        async with asyncio.timeout(180), contextlib.AsyncExitStack() as stack:
            self.writer = await Kafka(ConnectionSettings(address)).writer()
            stack.push_async_callback(self.writer.close)
            readers = [
                await Kafka(ConnectionSettings(address), fast_path=fast).reader() for fast in (True, False)
            ]
            self.watches = [Watch(reader, self.written) for reader in readers]
            self.tasks = [asyncio.create_task(watch.run()) for watch in self.watches]
            for reader, task in zip(readers, self.tasks, strict=True):
                stack.push_async_callback(reader.close)
                stack.callback(task.cancel)
            yield self
            assert [watch.wrong for watch in self.watches] == [[], []]

    async def write(self, *numbers):
        for partition in (self.partitions[number] for number in numbers):
            await self.writer.write(
                partition.topic, [(None, b"%d" % len(self.written[partition]))], partition.number
            )
            self.written[partition].append(time.time_ns())

    async def read(self, *numbers):
        """Waits for a new answer for each partition, with everything that was written to it."""
        since_ns = time.time_ns()
        for watch, p in itertools.product(self.watches, (self.partitions[number] for number in numbers)):
            while watch.answered_ns[p] < since_ns or len(watch.values[p]) < len(self.written[p]):
                done, _ = await asyncio.wait(self.tasks, timeout=0.05)
                assert not done, done.pop().exception()
                assert not watch.wrong
            assert watch.values[p] == [b"%d" % offset for offset in range(len(self.written[p]))]


def test_a_stopped_broker_gives_no_old_end_and_its_lone_partition_holds_up_no_other(cluster):
    topic, lone = uuid.uuid4().hex, uuid.uuid4().hex
    create_topic(cluster.address, topic, [[1, 2, 3], [2, 3, 1]])
    create_topic(cluster.address, lone, [[1], [2]])

    async def play():
        scene = Scene(topic, 2)
        scene.partitions += [Partition(lone, 0), Partition(lone, 1)]
        scene.written |= {partition: [] for partition in scene.partitions}
        async with scene.running(cluster.address):
            await scene.write(0, 1, 2, 3)
            await scene.read(0, 1, 2, 3)
            stopping = asyncio.create_task(asyncio.to_thread(cluster.nodes[1].stop))
            while not stopping.done():
                await scene.write(0, 1, 3)
            stopped_ns = time.time_ns()
            await scene.write(0, 1, 3)
            await scene.read(0, 1, 3)
            for watch in scene.watches:
                extents = await watch.reader.offset_ranges([lone])
                assert [extent and extent.stop for extent in extents.values()] == [
                    None,
                    len(scene.written[lone, 1]),
                ]
                assert watch.answered_ns[lone, 0] < stopped_ns
                assert watch.reader.why_unread(Partition(lone, 0)) == f"Kafka has no leader for {lone}/0"
            with pytest.raises(BrokerError, match=f"no leader that answers for {lone}/0"):
                await scene.watches[0].reader.spans([lone])
            await asyncio.to_thread(cluster.start)
            await scene.write(0, 1, 2, 3)
            await scene.read(0, 1, 2, 3)

    try:
        asyncio.run(play())
    finally:
        cluster.start()


def test_a_leader_that_does_not_know_that_it_was_replaced_is_not_believed(cluster, monkeypatch):
    """The broker is really frozen. To one reader it still repeats its last answers, as if it were cut off."""
    from indexcalc.brokers.kafka.reader_connections import ReaderConnections

    topic = uuid.uuid4().hex
    create_topic(cluster.address, topic, [[3, 1, 2], [1, 2, 3]])
    deposed, send, last, cut_off = split_address(cluster.nodes[3].address), ReaderConnections.send, {}, []

    async def repeating(self, address, request, *purpose):
        key = self, address, request.API_KEY
        if address == deposed and self in cut_off:
            await asyncio.sleep(0.05)
        else:
            last[key] = await send(self, address, request, *purpose)
        return last[key]

    monkeypatch.setattr(ReaderConnections, "send", repeating)

    async def play():
        async with Scene(topic, 2).running(cluster.address) as scene:
            await scene.write(0, 1)
            await scene.read(0, 1)
            await scene.read(0, 1)
            cut_off.append(scene.watches[0].reader._connections)
            await scene.read(0, 1)
            await scene.read(0, 1)
            with frozen(cluster.nodes[3]):
                await scene.read(1)
                await scene.write(0, 1)
                await scene.read(0, 1)
            await scene.write(0, 1)
            await scene.read(0, 1)

    asyncio.run(play())


def with_minute_levels(case, folder):
    """Adds a twin of the continuous index that has a level every minute, so that none is conflated away."""
    shutil.copytree(case, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    definition, members = (case / "indices.toml").read_text(), (case / "members.csv").read_text()
    twin = definition.replace("ADR14", "MINUTES").replace('"continuous"', '"60s"')
    (folder / "indices.toml").write_text(f"{definition}\n{twin}")
    (folder / "members.csv").write_text(members + members.partition("\n")[2].replace("ADR14", "MINUTES"))
    return folder


def shares(lines, first, last):
    """Splits a day's ticks by time into seven, with the cuts spread between two instants."""
    start, end = map(dt.datetime.fromisoformat, (first, last))
    parts = [[] for _ in range(7)]
    for tick in map(json.loads, lines):
        share = (dt.datetime.fromisoformat(tick["ts"]) - start) / (end - start)
        parts[min(max(int(share * 6), 0), 6)].append(tick)
    return parts


@pytest.mark.timeout(600)
def test_two_real_days_give_their_levels_while_each_broker_is_restarted(cluster, mosquitto, shared, tmp_path):
    with contextlib.ExitStack() as stack:
        for name in ("shanghai", "new-york"):
            (tmp_path / name).mkdir()
        shanghai, new_york = rigs = [
            stack.enter_context(
                Rig(tmp_path / name, cluster.address, mosquitto.address, kafka_fast_path=fast).running()
            )
            for name, fast in (("shanghai", True), ("new-york", False))
        ]
        sse_ticks, sse_levels = replayed(shanghai, shared / "cases/sse50-2025")
        adr = with_minute_levels(shared / "cases/adr-2025", tmp_path / "adr")
        new_york.run("load", adr, "--until", "2025-01-24")
        adr_ticks = gzip.decompress((adr / "ticks-2025-01-27.jsonl.gz").read_bytes())
        days = [
            shares(sse_ticks.read_bytes().splitlines(), "2025-11-18T01:30Z", "2025-11-18T06:30Z"),
            shares(adr_ticks.splitlines(), "2025-01-27T14:30Z", "2025-01-27T20:30Z"),
        ]
        # The lag covers a producer's own retries, during which one partition's ticks trail the others'.
        services = [rig.start("serve", "--clock", "feed", feed_lag_s=8) for rig in rigs]
        for service in services:
            service.ready()
        ticks = shanghai.prefix + "ticks"

        def send_next():
            for rig, day in zip(rigs, days, strict=True):
                rig.send("ticks", day.pop(0))

        threads = stack.enter_context(ThreadPoolExecutor())
        stack.callback(cluster.start)
        for number, node in cluster.nodes.items():
            until(lambda: all(in_sync(cluster.address, rig.prefix + "ticks") for rig in rigs))
            stopping = threads.submit(node.stop, kill=number == 3)
            if number == 3:
                stopping.result()
                until(lambda: 3 not in leaders(cluster.address, ticks).values())
            send_next()
            stopping.result()
            starting = threads.submit(node.start)
            send_next()
            starting.result()
        send_next()

        (close,) = until(lambda: shanghai.read("index-closes"), "the close in Shanghai", 120)
        until(lambda: new_york.read("index-closes"), "the close in New York", 120)
        assert close["level"] == 3003.02  # As the exchange published it.
        assert essence(shanghai.read("index-levels")) == essence(sse_levels)
        minutes = {level["ts"]: level["level"] for level in new_york.read("index-levels", index="MINUTES")}
        expected = rows((adr / "expected-live.csv").read_text())
        for row in expected:
            minute = dt.datetime.fromisoformat(row["ts"]) + dt.timedelta(seconds=1)
            assert minutes[f"{minute:%FT%TZ}"] == pytest.approx(float(row["level"]), abs=0.00501), row
        last = new_york.read("index-levels", index="ADR14")[-1]
        assert last["level"] == pytest.approx(float(expected[-1]["level"]), abs=0.00501)
        for service in services:
            assert service.process.poll() is None
            assert "Traceback" not in service.log
