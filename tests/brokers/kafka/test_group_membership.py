import asyncio
import uuid

import pytest

from indexcalc.brokers.connection_settings import ConnectionSettings
from indexcalc.brokers.kafka.client import Kafka
from indexcalc.brokers.kafka.group_membership import NameInUseError


class SlowToDescribeGroups(Kafka):
    async def members(self, group):
        await asyncio.sleep(1.2)  # Longer than one poll of the consumer.
        return await super().members(group)


def test_a_member_learns_of_its_namesake_however_long_the_check_takes(kafka):
    async def play():
        settings, group = ConnectionSettings(kafka.address), uuid.uuid4().hex
        older, newer, seats = SlowToDescribeGroups(settings), Kafka(settings), asyncio.Queue()
        await older.create_topics({group: 1})
        staying = asyncio.create_task(older.join_group(group, "calc", seats.put_nowait))
        assert await seats.get() == {0}

        namesake = asyncio.create_task(newer.join_group(group, "calc", lambda numbers: None))
        with pytest.raises(NameInUseError):
            await staying
        assert seats.get_nowait() == set()

        namesake.cancel()
        await asyncio.wait([namesake])
        staying = asyncio.create_task(older.join_group(group, "calc", seats.put_nowait))
        assert await seats.get() == {0}
        staying.cancel()
        await asyncio.wait([staying])

    asyncio.run(asyncio.wait_for(play(), 45))
