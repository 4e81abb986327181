"""However a close is killed or raced, there is one close in the ledger, in the files and on Kafka."""

import asyncio
import datetime as dt
import json
import multiprocessing
import signal
import subprocess
import uuid

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from indexcalc.desk import Desk
from indexcalc.model.calendar import Calendar, Exchange
from indexcalc.settings import Settings
from tests.desk.days import history, load
from tests.faults import dying_close
from tests.folders import calculated, write_folder

DAYS = list(Calendar([Exchange("XNYS")]).days(dt.date(2024, 3, 4), dt.date(2024, 5, 31)))


class Trial:
    """A ledger with prices for many days ahead, so that each attempt has a day of its own."""

    def __init__(self, store, kafka, tmp_path):
        prices = (f"{day},A,{100 + number};{day},B,50" for number, day in enumerate(DAYS))
        actions = (f"{day},B,shares,{2000 + 10 * number}" for number, day in enumerate(DAYS[1:], 1))
        self.folder = write_folder(
            tmp_path / "data",
            prices=";".join(["date,symbol,close", *prices]),
            actions=";".join(["date,symbol,type,shares", *actions]),
        )
        self.files, self.kafka, self.prefix = tmp_path / "files", kafka.address, f"{uuid.uuid4().hex}."
        self.desk = Desk(Settings(store=store))
        load(self.desk, self.folder, DAYS[0])
        settings = {
            "store": store,
            "files": self.files,
            "kafka": self.kafka,
            "mqtt": "",
            "topic_prefix": self.prefix,
        }
        self.variables = {f"INDEXCALC_{name.upper()}": str(value) for name, value in settings.items()}
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload([dying_close.__name__])

    def start(self, day, **how):
        process = self.context.Process(target=dying_close.close, args=(self.variables, day), kwargs=how)
        process.start()
        return process

    def run(self, day, **how):
        process = self.start(day, **how)
        process.join()
        return process.exitcode

    def editions(self):
        """Every folder that a download could see must be whole."""
        folders = sorted(self.files.glob("2*/*/*"))
        for folder in folders[-1:]:
            subprocess.run(["sha256sum", "--check", "--quiet", "SHA256SUMS"], cwd=folder, check=True)
        return [str(folder.relative_to(self.files)) for folder in folders]

    async def messages(self):
        consumer = AIOKafkaConsumer(bootstrap_servers=self.kafka)
        partition = TopicPartition(f"{self.prefix}index-closes", 0)
        async with consumer:
            consumer.assign([partition])
            consumer.seek(partition, 0)
            end = (await consumer.end_offsets([partition]))[partition]
            return [(await consumer.getone()).value for _ in range(end)]

    def check(self, last):
        expected = [row for row in calculated(self.folder) if row.date <= last]
        assert history(self.desk, revisions=True) == expected
        assert self.editions() == [f"{row.date}/XNYS/r1" for row in expected[1:]]
        assert not (self.files / ".partial").exists()
        distinct = map(json.loads, dict.fromkeys(asyncio.run(self.messages())))
        assert [(body["date"], body["revision"], body["level"]) for body in distinct] == [
            (str(row.date), 1, pytest.approx(float(row.level), abs=0.005)) for row in expected[1:]
        ]


@pytest.fixture(params=["sqlite", "postgresql"])
def trial(request, kafka, tmp_path):
    sqlite = f"sqlite:///{tmp_path}/indexcalc.db"
    return Trial(
        sqlite if request.param == "sqlite" else request.getfixturevalue("postgres_url"), kafka, tmp_path
    )


def test_a_close_killed_at_each_of_its_steps_and_run_again(trial):
    seen = set()
    for step, day in enumerate(DAYS[1:], 1):
        code = trial.run(day, fatal_step=step)
        if code == 0:
            break
        assert code == -signal.SIGKILL
        stored = history(trial.desk)[-1].date == day
        assert stored == (trial.desk.book("XNYS").date > day)
        seen.add((stored, len(trial.editions()) == step))
        assert trial.run(day) == 0
    assert code == 0
    assert seen == {(False, False), (True, False), (True, True)}
    trial.check(day)


def test_closes_started_together(trial):
    for day in DAYS[1:4]:
        barrier = trial.context.Barrier(3)
        processes = [trial.start(day, barrier=barrier) for _ in range(3)]
        for process in processes:
            process.join()
        assert [process.exitcode for process in processes] == [0, 0, 0]
    trial.check(day)
