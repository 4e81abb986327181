"""`indexcalc demo`: the service itself, on the in-process stream and a ledger in a temporary folder."""

import asyncio
import contextlib
from pathlib import Path

import orjson
from pydantic import SecretStr

from indexcalc.brokers.connection_settings import split_address
from indexcalc.brokers.in_process import InProcessKafka, InProcessMqtt
from indexcalc.demo import ledger_setup
from indexcalc.demo.console_output import ConsoleOutput
from indexcalc.demo.day_player import DayPlayer
from indexcalc.desk import Desk
from indexcalc.model.calendar import NS
from indexcalc.service.broker_clients import topics_of
from indexcalc.service.instance import Service
from indexcalc.service.runtime.tasks import off_loop, on_signals, together
from indexcalc.service.web_adapter import WebAdapter
from indexcalc.settings import Settings

FIRST_DAY_SPEED = 5_000
"""Times life: New York's session takes under five seconds."""
OPENING_SPEED, SKIPPING_SPEED = 600, 40_000
OPENING_NS = 15 * 60 * NS
"""How much of the second day it shows in New York."""
KEPT_RECORDS = 50_000


def settings_in(folder: Path, http: str) -> Settings:
    """None of the user's own: the demo must never touch a real ledger or broker."""
    return Settings(
        store=SecretStr(f"sqlite:///{folder / 'demo.db'}"),
        files=folder / "files",
        http=http,
        operator="demo",
        instance="demo",
        clock="feed",
        feed_lag_s=0,
        feed_idle_s=86_400,
    )


class DemoRunner:
    def __init__(self, settings: Settings, colour: bool) -> None:
        self._settings, self._desk = settings, Desk(settings)
        ledger_setup.load_history(self._desk)
        self._narrator = ConsoleOutput(self._desk.reference(), colour)
        self._log = InProcessKafka(KEPT_RECORDS)
        self._service = Service(settings, self._log, InProcessMqtt(), [self._narrator], self._desk)
        topic = topics_of(settings).ticks[0]
        self._player = DayPlayer(self._desk, self._service.state, self._log, topic, self._narrator.on_open)

    async def run(self, going_on_speed: float | None) -> None:
        """With a speed, it goes on at that pace after the second open, until a signal."""
        on_signals(self._service.stop)
        website = WebAdapter(self._service, self._settings, self._log, generated=True)
        host, port = split_address(self._settings.http)
        async with contextlib.AsyncExitStack() as stack:
            try:
                port = await stack.enter_async_context(website.listening(host, port))
            except OSError:  # The port is taken, and any other will do.
                port = await stack.enter_async_context(website.listening(host, 0))
            self._narrator.say(f"Live page: http://{f'[{host}]' if ':' in host else host}:{port}/", "note")
            await together(self._service.run(), self._tell(going_on_speed), self._until_stdout_fails())

    async def _tell(self, going_on_speed: float | None) -> None:
        narrator, player = self._narrator, self._player
        await self._queue_actions()
        narrator.say(
            f"\n{ledger_setup.FIRST_DAY}, {FIRST_DAY_SPEED:,} times as fast: Shanghai, then New York"
        )
        await player.play_day(lambda _: FIRST_DAY_SPEED)
        await player.until(lambda: len(narrator.closes) == len(ledger_setup.FLAGSHIPS))
        narrator.say(f"\n{ledger_setup.SECOND_DAY}: new books and divisors, and no level moves for them")
        new_york_ns = self._desk.reference().families["sp-us"].open_ns(ledger_setup.SECOND_DAY)

        def second_day(time_ns: int) -> float | None:
            if time_ns < new_york_ns + OPENING_NS:
                return SKIPPING_SPEED if time_ns < new_york_ns else OPENING_SPEED
            if going_on_speed and time_ns == new_york_ns + OPENING_NS:
                narrator.say(f"\nGoing on, {going_on_speed:,g} times as fast. Ctrl-C stops it.", "note")
                narrator.every_s = 5
            return going_on_speed

        await player.play_day(second_day)
        while going_on_speed and await player.play_day(lambda _: going_on_speed):
            pass
        counts = self._service.state.counts
        narrator.say(f"\n{counts['ticks']:,} ticks, {counts['levels']:,} levels, {counts['closes']} closes.")
        narrator.say("To watch the page, run: indexcalc demo --keep-going")
        narrator.say("For an index of your own, run: indexcalc init my-index")

    async def _queue_actions(self) -> None:
        actions = await off_loop(ledger_setup.overnight_actions, self._desk)
        records = [(None, orjson.dumps(action.texts())) for action in actions]
        await self._log.write(topics_of(self._settings).actions, records)
        await self._player.until(lambda: self._service.state.actions.total() == len(actions))
        self._narrator.say("\nQueued from the actions topic:")
        for action in actions:
            self._narrator.say(f"  {action}")

    async def _until_stdout_fails(self) -> None:
        while not self._narrator.error:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        raise self._narrator.error
