"""The mishaps. Each causes its fault, lets it last, and removes the cause."""

import asyncio
import contextlib
import datetime as dt
import resource
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import sqlalchemy as sa
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from deploy.stack.install import program
from deploy.stack.servers import HOST
from loadtest import kafka_mishaps as kafka
from loadtest.faults.market import MAIN, SOURCES, STALE_MS, Security, now_ms, write_table
from loadtest.faults.scene import PATIENCE_S, Calculator, Scene
from loadtest.rig import Json, record, until

Mishap = Callable[[Scene], None]
WIDE = ("ALL", "BROAD")
"""The indices that depend on every source. DOLLAR needs only partition 0, and must stay `live`."""
SLOW_SETTLE_MS = 15_000
"""For a cause that takes the service a while to get over: it must reconnect, catch up or read a book."""


def kill_and_take_over(scene: Scene) -> None:
    (owner := scene.owner()).kill()
    try:
        scene.until_live()
    finally:
        owner.start()


def kill_and_restart(scene: Scene) -> None:
    (owner := scene.owner()).kill()
    owner.start()


def freeze(scene: Scene) -> None:
    (owner := scene.owner()).process.send_signal(signal.SIGSTOP)
    try:
        scene.until_live()
    finally:
        owner.process.send_signal(signal.SIGCONT)


def postgres_restarted(scene: Scene) -> None:
    owner = scene.owner()
    scene.servers.postgres.stop()
    try:
        until(lambda: "ledger" in owner.state["troubles"], "/readyz to name the ledger")
        scene.until_live()
    finally:
        scene.servers.postgres.start()


def broker_stopped(scene: Scene) -> None:
    _lose_broker(scene, kill=False)


def broker_killed(scene: Scene) -> None:
    _lose_broker(scene, kill=True)


def _lose_broker(scene: Scene, *, kill: bool) -> None:
    """Takes away the leader of a tick partition. Levels must be `live` again before it is back."""
    cluster, ticks = scene.servers.cluster, scene.rig.prefix + "ticks"
    node = cluster.nodes[kafka.leaders(cluster.address, ticks)[scene.dice.randrange(3)]]
    with scene.excusing("source_blocked"):
        try:
            node.stop(kill=kill)
            until(lambda: node.number not in kafka.leaders(cluster.address, ticks).values(), "new leaders")
            time.sleep(5)
            scene.until_live()
        finally:
            node.start()
        for topic in (ticks, scene.rig.prefix + "index-levels", "__consumer_offsets", "__transaction_state"):
            until(lambda: kafka.in_sync(cluster.address, topic), f"the replicas of {topic}")  # noqa: B023


def open_transaction(scene: Scene) -> None:
    """A producer dies in a transaction on the ticks, which is aborted later. Its tick must never count."""
    security = scene.dice.choice(scene.market.of("first", "third"))
    tick = record({"symbol": security.symbol, "price": security.close * 1.1, "ts": now_ms() + 500})
    place = scene.servers.cluster.address, scene.rig.prefix + "ticks"
    with (
        scene.excusing("source_blocked"),
        kafka.open_transaction(*place, [tick], SOURCES[security.source].partition),
    ):
        scene.demand("source_blocked", WIDE, 1_000, ticks_come=True)


def open_transaction_on_actions(scene: Scene) -> None:
    aborted, behind = _later_splits(scene, 2)
    place = scene.servers.cluster.address, scene.rig.prefix + "actions"
    with scene.excusing("source_blocked"), kafka.open_transaction(*place, [record(aborted)]):
        scene.rig.send("actions", [behind])
        until(lambda: not all(c.state["ready"] for c in scene.calculators), "/readyz to notice")
    if aborted["id"] in _until_queued(scene, [behind]):
        raise RuntimeError("an action of an aborted transaction was queued")


def producer_stops(scene: Scene) -> None:
    _stop_source(scene, scene.dice.choice(("third", "euro")), "source_silent")


def fx_stops(scene: Scene) -> None:
    _stop_source(scene, "fx", "fx_silent")


def _stop_source(scene: Scene, source: str, reason: str) -> None:
    with scene.excusing(reason, WIDE):
        scene.feed.producers[source].stopped = True
        scene.demand(reason, WIDE, STALE_MS + 1_000, ticks_come=False)
        scene.feed.producers[source].stopped = False


def feed_2_s_behind(scene: Scene) -> None:
    _delay_feed(scene, 2_000)


def feed_30_s_behind(scene: Scene) -> None:
    _delay_feed(scene, 30_000)


def _delay_feed(scene: Scene, behind_ms: int) -> None:
    """It needs no excuse, as the acknowledgements show that the ticks were late."""
    for producer in scene.feed.producers.values():
        producer.behind_ms = behind_ms
    scene.demand("feed_delayed", MAIN, behind_ms + 3_000, ticks_come=True)
    for producer in scene.feed.producers.values():
        producer.behind_ms = 0


def stray_tick_ahead(scene: Scene) -> None:
    tick = {"symbol": "UNKNOWN", "price": 1, "ts": now_ms() + 4_500}
    scene.rig.send("ticks", [tick], scene.dice.randrange(3))
    time.sleep(4.5)


def clock_ahead(scene: Scene) -> None:
    """The producer shares its partition with one whose clock is right."""
    scene.feed.producers["second"].ahead_ms = 3_000
    time.sleep(10)
    scene.feed.producers["second"].ahead_ms = 0


def missing_split(scene: Scene) -> None:
    security = scene.unentered_splits.pop()
    with scene.excusing("suspected_split", WIDE, SLOW_SETTLE_MS):
        scene.feed.producers[security.source].usual[security.symbol] = security.close / security.ratio
        scene.demand("suspected_split", WIDE, 2_000, ticks_come=False)
        enter_split(scene, security)
        scene.rig.run("actions", "apply", security.symbol)


def enter_split(scene: Scene, security: Security) -> None:
    """Queues a security's split of today, with its symbol as the id."""
    terms = f"id={security.symbol} symbol={security.symbol} type=split ratio={security.ratio}"
    scene.rig.run("actions", "add", f"date={scene.market.today}", *terms.split())


def actions_topic_recreated(scene: Scene) -> None:
    """The new topic has more records than were read of the old, so its offsets look plausible."""
    rig, address = scene.rig, scene.servers.cluster.address
    rig.send("actions", old := _later_splits(scene, 2))
    _until_queued(scene, old)
    with scene.service_down():
        new = _later_splits(scene, 3 + sum(map(len, rig.values("actions").values())))
        kafka.delete_topic(address, rig.prefix + "actions")
        until(lambda: rig.prefix + "actions" not in kafka.topics(address), "the deletion")
        kafka.create_topic(address, rig.prefix + "actions")
        rig.send("actions", new)
    scene.until_recovered()
    _until_queued(scene, new)


def _later_splits(scene: Scene, count: int) -> list[Json]:
    """Returns new actions that do not touch today's levels."""
    days = (scene.market.today + dt.timedelta(days=scene.dice.randrange(30, 300)) for _ in range(count))
    return [
        {"id": f"later-{scene.dice.getrandbits(40):010x}", "date": str(day), "type": "split", "ratio": 2}
        | {"symbol": scene.dice.choice(scene.market.of("first")).symbol}
        for day in days
    ]


def _until_queued(scene: Scene, actions: list[Json]) -> str:
    """Returns the list of actions, once it has all of these."""

    def listing() -> str | None:
        text = scene.rig.run("actions", "list", "--all").stdout
        return text if all(action["id"] in text for action in actions) else None

    return until(listing, f"{len(actions)} actions to be queued")


def small_batches_only(scene: Scene) -> None:
    """The levels topic takes two levels at a time, and a takeover has a backlog of them to write."""

    async def configure(settings: dict[str, str]) -> None:
        admin = AIOKafkaAdminClient(bootstrap_servers=scene.servers.cluster.address)
        try:
            await admin.start()
            topic = ConfigResource(ConfigResourceType.TOPIC, scene.rig.prefix + "index-levels", settings)
            (response,) = await admin.alter_configs([topic])
        finally:
            await admin.close()
        if response.resources[0][0]:
            raise RuntimeError(f"Kafka did not take {settings}: {response}")

    asyncio.run(configure({"max.message.bytes": "800"}))
    try:
        kill_and_take_over(scene)
    finally:
        asyncio.run(configure({}))


def seats_topic_deleted(scene: Scene) -> None:
    address, topic = scene.servers.cluster.address, scene.rig.prefix + "indexcalc-calculators"
    seats = len(kafka.leaders(address, topic))
    kafka.delete_topic(address, topic)
    time.sleep(5)
    until(lambda: len(kafka.leaders(address, topic)) == seats, f"the topic to have its {seats} partitions")


def second_deployment(scene: Scene) -> None:
    """Its indices have the same names and twice the level, so the rule finds any level that it publishes."""
    rig = scene.rig
    own = {"store": f"sqlite:///{rig.folder}/other.db", "files": rig.folder / "other-files"}
    rig.run("load", scene.market.write_folder(rig.folder / "other", 300, base_value=2000), code=0, **own)
    other = Calculator(rig, "another", **own)
    try:
        until(lambda: other.process.poll() == 2, "it to be refused")
    finally:
        other.kill()


def duplicate_name(scene: Scene) -> None:
    owner = scene.owner()
    namesake = Calculator(scene.rig, owner.name)
    try:
        until(lambda: owner.name in owner.state["troubles"].get("group", ""), "/readyz to give the name")
        scene.until_live()
    finally:
        namesake.kill()


def quota(scene: Scene) -> None:
    """Each broker gives less than one partition's ticks need."""
    owner = scene.owner()
    with (
        scene.excusing("source_blocked", settle_ms=SLOW_SETTLE_MS),
        kafka.read_quota(scene.servers.cluster.address, 5_000),
    ):
        until(lambda: "quota" in owner.state["troubles"], "/readyz to name the quota")
        time.sleep(5)


def mosquitto_crash(scene: Scene) -> None:
    """It comes back with the older levels that it had saved."""
    mosquitto, owner = scene.servers.mosquitto, scene.owner()
    mosquitto.save()
    scene.until_live()
    mosquitto.stop(kill=True)
    try:
        until(lambda: "mqtt" in owner.state["troubles"], "/readyz to name MQTT")
    finally:
        mosquitto.start()


def mqtt_forbids_publishing(scene: Scene) -> None:
    owner = scene.owner()
    scene.servers.mosquitto.allow("read")
    try:
        until(
            lambda: any(part.startswith("mqtt") for part in owner.state["troubles"]), "/readyz to name MQTT"
        )
    finally:
        scene.servers.mosquitto.allow("readwrite")


def idle_connections(scene: Scene) -> None:
    """More clients connect to the owner's HTTP port than it has descriptors, and send nothing."""
    owner = scene.owner()
    with _descriptors(2048), contextlib.ExitStack() as stack:
        for _ in range(1_100):
            stack.enter_context(socket.create_connection((HOST, owner.port), timeout=30))
        until(lambda: owner.get("/healthz")[0] == 200, "/healthz", 10)
        scene.until_live()


@contextlib.contextmanager
def _descriptors(count: int) -> Iterator[None]:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, count), hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def unknown_checkpoint_key(scene: Scene) -> None:
    """The day is then read again from its first tick."""
    engine = sa.create_engine(str(scene.rig.settings["store"]), poolclass=sa.NullPool)
    with scene.service_down(), engine.begin() as connection:
        statement = sa.text("update calculators set progress = :key || substr(progress, 2)")
        connection.execute(statement, {"key": '{"unknown": 1, '})


def backup_restored(scene: Scene) -> None:
    url, dump = str(scene.rig.settings["store"]).replace("+psycopg", ""), scene.rig.folder / "ledger.dump"
    programs = Path(program("initdb")).resolve().parent
    subprocess.run([programs / "pg_dump", "--format=custom", f"--file={dump}", url], check=True)
    time.sleep(10)
    with scene.service_down():
        restore = ["--clean", "--single-transaction", f"--dbname={url}", str(dump)]
        subprocess.run([programs / "pg_restore", *restore], check=True, timeout=PATIENCE_S)


def mistyped_year(scene: Scene) -> None:
    _load_one_price(scene, scene.market.today + dt.timedelta(days=365))


def price_loaded_in_session(scene: Scene) -> None:
    _load_one_price(scene, scene.market.today)


def _load_one_price(scene: Scene, day: dt.date) -> None:
    security = scene.dice.choice(scene.market.of("first"))
    rows = [(day, security.symbol, security.close + 1)]
    file = write_table(scene.rig.folder / "one-price" / "prices.csv", "date,symbol,close", rows)
    scene.rig.run("load", file.parent, code=1)


EVERY: tuple[Mishap, ...] = (
    *(kill_and_take_over, kill_and_restart, freeze, postgres_restarted, broker_stopped, broker_killed),
    *(open_transaction, open_transaction_on_actions, producer_stops, fx_stops),
    *(feed_2_s_behind, feed_30_s_behind, stray_tick_ahead, clock_ahead, missing_split),
    *(actions_topic_recreated, small_batches_only, seats_topic_deleted, second_deployment, duplicate_name),
    *(quota, mosquitto_crash, mqtt_forbids_publishing, idle_connections),
    *(unknown_checkpoint_key, backup_restored, mistyped_year, price_loaded_in_session),
)
