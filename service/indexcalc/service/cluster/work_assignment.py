"""Starts and stops this instance's work as Kafka's consumer group assigns it seats.

A seat is one partition of the topic `indexcalc-calculators`. The families take the seats in order of name.
The instance that gets a seat calculates its families, and the one with seat 0 is also the leader.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine

from indexcalc.brokers.interfaces import GROUP_PARTITIONS
from indexcalc.brokers.kafka.group_membership import NameInUseError
from indexcalc.service.cluster.family_owner import FamilyOwner
from indexcalc.service.kafka_and_topics import KafkaAccess
from indexcalc.service.runtime.tasks import Health, cancel, wait_for_event
from indexcalc.web.service_state import ServiceState

log = logging.getLogger("indexcalc")


class SeatAssignment:
    """Keeps a `FamilyOwner` running for each family that is in one of this instance's seats."""

    def __init__(self, state: ServiceState, health: Health) -> None:
        self.families: list[str] | None = None
        """The ledger's families in order of name, once it has answered."""
        self.name_in_use, self.assigned = asyncio.Event(), asyncio.Event()
        self._state, self._health, self._changed = state, health, asyncio.Event()
        self._seats: frozenset[int] | None = None
        self._running: dict[str, tuple[FamilyOwner, asyncio.Task[None]]] = {}

    def owners(self) -> list[FamilyOwner]:
        return [owner for owner, _ in self._running.values()]

    def set_families(self, names: list[str]) -> None:
        self.families = names
        self._changed.set()

    async def stay_in_group(self, kafka: KafkaAccess) -> None:
        try:
            await kafka.broker.join_group(kafka.topics.calculators, self._state.instance, self._on_assignment)
        except NameInUseError:
            self._seats = frozenset()
            self._changed.set()
            self.assigned.clear()
            self.name_in_use.set()
            raise

    def _on_assignment(self, seats: frozenset[int]) -> None:
        self._seats = seats
        self.name_in_use.clear()
        self.assigned.set()
        self._changed.set()

    async def run(
        self, new_owner: Callable[[str], FamilyOwner], lead: Callable[[], Coroutine[None, None, None]]
    ) -> None:
        """Follows the assignments until cancelled. It runs `lead` while this instance is the leader."""
        leader: asyncio.Task[None] | None = None
        try:
            while True:
                await wait_for_event(self._changed, 60)
                if (seats := self._seats) is None or self.families is None:
                    continue
                mine = {name for n, name in enumerate(self.families) if n % GROUP_PARTITIONS in seats}
                if seats != self._state.seats and self.families and not mine:
                    log.info("standing by")
                self._state.seats = seats
                for name in mine - self._running.keys():
                    owner = new_owner(name)
                    self._running[name] = owner, asyncio.create_task(owner.run())
                if not self.name_in_use.is_set():
                    self._health.clear("group")
                await cancel(*(self._running.pop(name)[1] for name in self._running.keys() - mine))
                if 0 in seats:
                    leader = leader or asyncio.create_task(lead())
                elif leader:
                    await cancel(leader)
                    leader = None
        finally:
            await cancel(*(task for _, task in self._running.values()), *filter(None, [leader]))
