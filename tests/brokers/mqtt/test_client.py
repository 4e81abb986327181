import asyncio

import pytest
import uvloop

from indexcalc.brokers.connection_settings import ConnectionSettings
from indexcalc.brokers.interfaces import BrokerError, Message
from indexcalc.brokers.mqtt.client import Mqtt


def test_a_socket_that_closes_with_a_write_waiting_is_not_watched(mosquitto):
    errors = []

    async def work(connection):
        paho = connection._mqtt._client
        # No broker can be made to hang up between these two.
        paho.publish("race", b"1", 1)
        paho._sock_close()
        await connection.publish([Message("race", b"2", False)])

    async def run():
        asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context["message"]))
        with pytest.raises(BrokerError):
            await Mqtt(ConnectionSettings(mosquitto.address)).session("race", None, work)

    uvloop.run(run())
    assert errors == []
