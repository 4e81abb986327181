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
from loadtest.faults.deployment import TIMEOUT_S, Calculator, Deployment
from loadtest.faults.market import MAIN, SOURCES, STALE_MS, Security, now_ms, write_table
from loadtest.rig import Json, record, until

Mishap = Callable[[Deployment], None]
WIDE = ("ALL", "BROAD")
"""The indices that depend on every source. DOLLAR needs only partition 0, and must stay `live`."""
SLOW_SETTLE_MS = 15_000
"""For a cause that takes the service a while to get over: it must reconnect, catch up or read a book."""


def kill_and_take_over(deployment: Deployment) -> None:
    (owner := deployment.owner()).kill()
    try:
        deployment.until_live()
    finally:
        owner.start()


def kill_and_restart(deployment: Deployment) -> None:
    (owner := deployment.owner()).kill()
    owner.start()


def freeze(deployment: Deployment) -> None:
    (owner := deployment.owner()).process.send_signal(signal.SIGSTOP)
    try:
        deployment.until_live()
    finally:
        owner.process.send_signal(signal.SIGCONT)


def postgres_restarted(deployment: Deployment) -> None:
    owner = deployment.owner()
    deployment.servers.postgres.stop()
    try:
        until(lambda: "ledger" in owner.state["troubles"], "/readyz to name the ledger")
        deployment.until_live()
    finally:
        deployment.servers.postgres.start()


def broker_stopped(deployment: Deployment) -> None:
    _lose_broker(deployment, kill=False)


def broker_killed(deployment: Deployment) -> None:
    _lose_broker(deployment, kill=True)


def _lose_broker(deployment: Deployment, *, kill: bool) -> None:
    """Takes away the leader of a tick partition. Levels must be `live` again before it is back."""
    cluster, ticks = deployment.servers.cluster, deployment.rig.prefix + "ticks"
    node = cluster.nodes[kafka.leaders(cluster.address, ticks)[deployment.rng.randrange(3)]]
    with deployment.allowing("source_blocked"):
        try:
            node.stop(kill=kill)
            until(lambda: node.number not in kafka.leaders(cluster.address, ticks).values(), "new leaders")
            time.sleep(5)
            deployment.until_live()
        finally:
            node.start()
        for topic in (
            ticks,
            deployment.rig.prefix + "index-levels",
            "__consumer_offsets",
            "__transaction_state",
        ):
            until(lambda: kafka.in_sync(cluster.address, topic), f"the replicas of {topic}")  # noqa: B023


def open_transaction(deployment: Deployment) -> None:
    """A producer dies in a transaction on the ticks, which is aborted later. Its tick must never count."""
    security = deployment.rng.choice(deployment.market.of("first", "third"))
    tick = record({"symbol": security.symbol, "price": security.close * 1.1, "ts": now_ms() + 500})
    place = deployment.servers.cluster.address, deployment.rig.prefix + "ticks"
    with (
        deployment.allowing("source_blocked"),
        kafka.open_transaction(*place, [tick], SOURCES[security.source].partition),
    ):
        deployment.require_reason("source_blocked", WIDE, 1_000, ticks_come=True)


def open_transaction_on_actions(deployment: Deployment) -> None:
    aborted, behind = _later_splits(deployment, 2)
    place = deployment.servers.cluster.address, deployment.rig.prefix + "actions"
    with deployment.allowing("source_blocked"), kafka.open_transaction(*place, [record(aborted)]):
        deployment.rig.send("actions", [behind])
        until(lambda: not all(c.state["ready"] for c in deployment.calculators), "/readyz to notice")
    if aborted["id"] in _until_queued(deployment, [behind]):
        raise RuntimeError("an action of an aborted transaction was queued")


def producer_stops(deployment: Deployment) -> None:
    _stop_source(deployment, deployment.rng.choice(("third", "euro")), "source_silent")


def fx_stops(deployment: Deployment) -> None:
    _stop_source(deployment, "fx", "fx_silent")


def _stop_source(deployment: Deployment, source: str, reason: str) -> None:
    with deployment.allowing(reason, WIDE):
        deployment.feed.producers[source].stopped = True
        deployment.require_reason(reason, WIDE, STALE_MS + 1_000, ticks_come=False)
        deployment.feed.producers[source].stopped = False


def feed_2_s_behind(deployment: Deployment) -> None:
    _delay_feed(deployment, 2_000)


def feed_30_s_behind(deployment: Deployment) -> None:
    _delay_feed(deployment, 30_000)


def _delay_feed(deployment: Deployment, behind_ms: int) -> None:
    """It needs no excuse, as the acknowledgements show that the ticks were late."""
    for producer in deployment.feed.producers.values():
        producer.behind_ms = behind_ms
    deployment.require_reason("feed_delayed", MAIN, behind_ms + 3_000, ticks_come=True)
    for producer in deployment.feed.producers.values():
        producer.behind_ms = 0


def stray_tick_ahead(deployment: Deployment) -> None:
    tick = {"symbol": "UNKNOWN", "price": 1, "ts": now_ms() + 4_500}
    deployment.rig.send("ticks", [tick], deployment.rng.randrange(3))
    time.sleep(4.5)


def clock_ahead(deployment: Deployment) -> None:
    """The producer shares its partition with one whose clock is right."""
    deployment.feed.producers["second"].ahead_ms = 3_000
    time.sleep(10)
    deployment.feed.producers["second"].ahead_ms = 0


def missing_split(deployment: Deployment) -> None:
    security = deployment.unentered_splits.pop()
    with deployment.allowing("suspected_split", WIDE, SLOW_SETTLE_MS):
        deployment.feed.producers[security.source].usual[security.symbol] = security.close / security.ratio
        deployment.require_reason("suspected_split", WIDE, 2_000, ticks_come=False)
        enter_split(deployment, security)
        deployment.rig.run("actions", "apply", security.symbol)


def enter_split(deployment: Deployment, security: Security) -> None:
    """Queues a security's split of today, with its symbol as the id."""
    terms = f"id={security.symbol} symbol={security.symbol} type=split ratio={security.ratio}"
    deployment.rig.run("actions", "add", f"date={deployment.market.today}", *terms.split())


def actions_topic_recreated(deployment: Deployment) -> None:
    """The new topic has more records than were read of the old, so its offsets look plausible."""
    rig, address = deployment.rig, deployment.servers.cluster.address
    rig.send("actions", old := _later_splits(deployment, 2))
    _until_queued(deployment, old)
    with deployment.service_down():
        new = _later_splits(deployment, 3 + sum(map(len, rig.values("actions").values())))
        kafka.delete_topic(address, rig.prefix + "actions")
        until(lambda: rig.prefix + "actions" not in kafka.topics(address), "the deletion")
        kafka.create_topic(address, rig.prefix + "actions")
        rig.send("actions", new)
    deployment.until_recovered()
    _until_queued(deployment, new)


def _later_splits(deployment: Deployment, count: int) -> list[Json]:
    """Returns new actions that do not touch today's levels."""
    days = (
        deployment.market.today + dt.timedelta(days=deployment.rng.randrange(30, 300)) for _ in range(count)
    )
    return [
        {"id": f"later-{deployment.rng.getrandbits(40):010x}", "date": str(day), "type": "split", "ratio": 2}
        | {"symbol": deployment.rng.choice(deployment.market.of("first")).symbol}
        for day in days
    ]


def _until_queued(deployment: Deployment, actions: list[Json]) -> str:
    """Returns the list of actions, once it has all of these."""

    def listing() -> str | None:
        text = deployment.rig.run("actions", "list", "--all").stdout
        return text if all(action["id"] in text for action in actions) else None

    return until(listing, f"{len(actions)} actions to be queued")


def small_batches_only(deployment: Deployment) -> None:
    """The levels topic takes two levels at a time, and a takeover has a backlog of them to write."""

    async def configure(settings: dict[str, str]) -> None:
        admin = AIOKafkaAdminClient(bootstrap_servers=deployment.servers.cluster.address)
        try:
            await admin.start()
            topic = ConfigResource(ConfigResourceType.TOPIC, deployment.rig.prefix + "index-levels", settings)
            (response,) = await admin.alter_configs([topic])
        finally:
            await admin.close()
        if response.resources[0][0]:
            raise RuntimeError(f"Kafka did not take {settings}: {response}")

    asyncio.run(configure({"max.message.bytes": "800"}))
    try:
        kill_and_take_over(deployment)
    finally:
        asyncio.run(configure({}))


def seats_topic_deleted(deployment: Deployment) -> None:
    address, topic = deployment.servers.cluster.address, deployment.rig.prefix + "indexcalc-calculators"
    seats = len(kafka.leaders(address, topic))
    kafka.delete_topic(address, topic)
    time.sleep(5)
    until(lambda: len(kafka.leaders(address, topic)) == seats, f"the topic to have its {seats} partitions")


def second_deployment(deployment: Deployment) -> None:
    """Its indices have the same names and twice the level, so the rule finds any level that it publishes."""
    rig = deployment.rig
    own = {"store": f"sqlite:///{rig.folder}/other.db", "files": rig.folder / "other-files"}
    rig.run("load", deployment.market.write_folder(rig.folder / "other", 300, base_value=2000), code=0, **own)
    other = Calculator(rig, "another", **own)
    try:
        until(lambda: other.process.poll() == 2, "it to be refused")
    finally:
        other.kill()


def duplicate_name(deployment: Deployment) -> None:
    owner = deployment.owner()
    namesake = Calculator(deployment.rig, owner.name)
    try:
        until(lambda: owner.name in owner.state["troubles"].get("group", ""), "/readyz to give the name")
        deployment.until_live()
    finally:
        namesake.kill()


def quota(deployment: Deployment) -> None:
    """Each broker gives less than one partition's ticks need."""
    owner = deployment.owner()
    with (
        deployment.allowing("source_blocked", settle_ms=SLOW_SETTLE_MS),
        kafka.read_quota(deployment.servers.cluster.address, 5_000),
    ):
        until(lambda: "quota" in owner.state["troubles"], "/readyz to name the quota")
        time.sleep(5)


def mosquitto_crash(deployment: Deployment) -> None:
    """It comes back with the older levels that it had saved."""
    mosquitto, owner = deployment.servers.mosquitto, deployment.owner()
    mosquitto.save()
    deployment.until_live()
    mosquitto.stop(kill=True)
    try:
        until(lambda: "mqtt" in owner.state["troubles"], "/readyz to name MQTT")
    finally:
        mosquitto.start()


def mqtt_forbids_publishing(deployment: Deployment) -> None:
    owner = deployment.owner()
    deployment.servers.mosquitto.allow("read")
    try:
        until(
            lambda: any(part.startswith("mqtt") for part in owner.state["troubles"]), "/readyz to name MQTT"
        )
    finally:
        deployment.servers.mosquitto.allow("readwrite")


def idle_connections(deployment: Deployment) -> None:
    """More clients connect to the owner's HTTP port than it has descriptors, and send nothing."""
    owner = deployment.owner()
    with _descriptors(2048), contextlib.ExitStack() as stack:
        for _ in range(1_100):
            stack.enter_context(socket.create_connection((HOST, owner.port), timeout=30))
        until(lambda: owner.get("/healthz")[0] == 200, "/healthz", 10)
        deployment.until_live()


@contextlib.contextmanager
def _descriptors(count: int) -> Iterator[None]:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, count), hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def unknown_checkpoint_key(deployment: Deployment) -> None:
    """The day is then read again from its first tick."""
    engine = sa.create_engine(str(deployment.rig.settings["store"]), poolclass=sa.NullPool)
    with deployment.service_down(), engine.begin() as connection:
        statement = sa.text("update calculators set progress = :key || substr(progress, 2)")
        connection.execute(statement, {"key": '{"unknown": 1, '})


def backup_restored(deployment: Deployment) -> None:
    url, dump = (
        str(deployment.rig.settings["store"]).replace("+psycopg", ""),
        deployment.rig.folder / "ledger.dump",
    )
    programs = Path(program("initdb")).resolve().parent
    subprocess.run([programs / "pg_dump", "--format=custom", f"--file={dump}", url], check=True)
    time.sleep(10)
    with deployment.service_down():
        restore = ["--clean", "--single-transaction", f"--dbname={url}", str(dump)]
        subprocess.run([programs / "pg_restore", *restore], check=True, timeout=TIMEOUT_S)


def mistyped_year(deployment: Deployment) -> None:
    _load_one_price(deployment, deployment.market.today + dt.timedelta(days=365))


def price_loaded_in_session(deployment: Deployment) -> None:
    _load_one_price(deployment, deployment.market.today)


def _load_one_price(deployment: Deployment, day: dt.date) -> None:
    security = deployment.rng.choice(deployment.market.of("first"))
    rows = [(day, security.symbol, security.close + 1)]
    file = write_table(deployment.rig.folder / "one-price" / "prices.csv", "date,symbol,close", rows)
    deployment.rig.run("load", file.parent, code=1)


EVERY: tuple[Mishap, ...] = (
    *(kill_and_take_over, kill_and_restart, freeze, postgres_restarted, broker_stopped, broker_killed),
    *(open_transaction, open_transaction_on_actions, producer_stops, fx_stops),
    *(feed_2_s_behind, feed_30_s_behind, stray_tick_ahead, clock_ahead, missing_split),
    *(actions_topic_recreated, small_batches_only, seats_topic_deleted, second_deployment, duplicate_name),
    *(quota, mosquitto_crash, mqtt_forbids_publishing, idle_connections),
    *(unknown_checkpoint_key, backup_restored, mistyped_year, price_loaded_in_session),
)
