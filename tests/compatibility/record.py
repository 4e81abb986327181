"""Writes the files of a release's folder by running that release. README.md has the command."""

import contextlib
import sys
import tempfile
from pathlib import Path

import indexcalc
from deploy.stack.servers import Kafka, Mosquitto, Postgres, free_port
from loadtest.rig import Rig, until
from tests.compatibility import frozen, market, surface
from tests.compatibility.market import CHECKPOINT_S, CLOSES, FIRST_GIVEN, THURSDAY, TUESDAY, WEDNESDAY


def record(target):
    target.mkdir()
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        root = Path(name)
        root.chmod(0o755)  # For the user that runs PostgreSQL.
        kafka, mosquitto, postgres = (kind(root, free_port()) for kind in (Kafka, Mosquitto, Postgres))
        for server in (kafka, mosquitto, postgres):
            stack.callback(server.stop, kill=server is kafka)
            server.start()

        def new_rig(**settings):
            return Rig(Path(tempfile.mkdtemp(dir=root)), kafka.address, mosquitto.address, **settings)

        with new_rig().running() as rig:
            facts = surface.without_servers(new_rig().folder) | surface.of_the_service(rig)
        (target / "surface.txt").write_text("".join(f"{fact}\n" for fact in sorted(facts)))

        for database, url in zip(
            frozen.DATABASES, (f"sqlite:///{root}/ledger.db", postgres.url()), strict=True
        ):
            prefix = frozen.prefix(database)
            with new_rig(
                store=url, topic_prefix=prefix, operator="operator", instance="calc-1"
            ).running() as rig:
                rig.prefix = prefix
                close_and_correct_two_days(rig)
                serve_until_the_checkpoint(rig)
                history = rig.run("history", "--revisions", "--decimals", 12).stdout
            (target / f"{database}.history.csv").write_text(history)
            frozen.save_ledger(url, database, target)
            frozen.save_topics(kafka.address, database, target)


def close_and_correct_two_days(rig):
    market.write_folder(rig.folder / "data", TUESDAY)
    rig.run("load", "data")
    for day, wrong in FIRST_GIVEN.items():
        market.write_prices(rig.folder / "closes.csv", {day: CLOSES[day] | wrong})
        rig.run("close", "--date", day, "--prices", "closes.csv", "--no-publish")
    for day, flags in ((WEDNESDAY, ()), (THURSDAY, ("--from-today",))):
        (symbol,) = FIRST_GIVEN[day]
        price = f"{day},{symbol},{CLOSES[day][symbol]}"
        rig.run("restate", "--price", price, "--reason", f"Wrong close of {symbol}", "--no-publish", *flags)


def serve_until_the_checkpoint(rig):
    service = rig.start("serve", "--clock", "feed", tick_partitions=market.PARTITIONS).ready()
    sent = 0
    for at_s, *instruction in market.INSTRUCTIONS:
        due = [tick for tick in market.ticks() if tick.at_s <= at_s]
        market.send(rig, due[sent:])
        sent = len(due)
        read = f"indexcalc_records_total {sent}.0"
        boundary = market.timestamp((at_s - 1) // market.INTERVAL_S * market.INTERVAL_S)
        until(lambda read=read: read in service.get("/metrics")[1], read)
        until(lambda ts=boundary: rig.read("index-levels", index="CAPPED", ts=ts), boundary)
        rig.run("live", *instruction, "--reason", f"Asked to {instruction[0]}", "--wait", 60)
    assert at_s == CHECKPOINT_S
    assert rig.read("index-closes", revision=2)
    assert service.stop() == 0
    rig.run("live", *market.UNANSWERED[1:], "--reason", "Asked to resume", "--wait", 0)


if __name__ == "__main__":
    print(f"Recording {Path(indexcalc.__file__).parent}")
    record(Path(sys.argv[1]))
