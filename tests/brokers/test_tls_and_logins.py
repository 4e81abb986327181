"""Logins over TLS, against the real brokers."""

import asyncio
import uuid

import pytest

from indexcalc.brokers.interfaces import BrokerError, Message
from indexcalc.model.input_errors import InputError
from indexcalc.service.broker_clients import kafka_of, mqtt_of
from indexcalc.settings import Settings, read_settings


def login(broker, server, **changes):
    secure = server.secure
    values = {"ca": secure.certificate, "username": secure.username, "password": secure.password} | changes
    return Settings(**{broker: secure.address}, **{f"{broker}_{key}": value for key, value in values.items()})


async def through_kafka(settings):
    kafka, topic = kafka_of(settings), uuid.uuid4().hex
    await kafka.create_topics({topic: 1})
    writer, reader = await kafka.writer(topic), await kafka.reader()
    await writer.write(topic, [(None, b"hello")])
    (fetched,) = await reader.fetch(dict.fromkeys(await reader.spans([topic]), 0), 1)
    await writer.close()
    await reader.close()
    return fetched.values


async def through_mqtt(settings):
    topic, found = uuid.uuid4().hex, []

    async def work(connection):
        await connection.publish([Message(topic, b"hello")])
        found.extend((await connection.retained([topic])).values())

    await mqtt_of(settings).session(topic, Message(f"{topic}/will", b"gone"), work)
    return found


@pytest.fixture(params=["kafka", "mqtt"])
def attempt(request):
    broker = request.param
    server = request.getfixturevalue("kafka" if broker == "kafka" else "mosquitto")
    through = through_kafka if broker == "kafka" else through_mqtt
    return lambda **changes: asyncio.run(through(login(broker, server, **changes)))


def test_a_login_over_tls_carries_a_message(attempt):
    assert attempt() == [b"hello"]


def test_a_wrong_password_is_named_and_not_quoted(attempt):
    with pytest.raises(BrokerError, match="login of desk: wrong user name or password") as raised:
        attempt(password="hunter2")
    assert "hunter2" not in str(raised.value)


def test_an_unknown_certificate_is_not_trusted(attempt):
    with pytest.raises(BrokerError, match="certificate that is not trusted"):
        attempt(ca=None, tls=True)


def test_a_missing_certificate_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"kafka_ca: .*none\.pem cannot be used"):
        kafka_of(Settings(kafka_ca=tmp_path / "none.pem"))


def test_a_password_comes_from_a_file_and_is_never_shown(tmp_path, monkeypatch):
    (tmp_path / "secret").write_text("hunter2\n")
    monkeypatch.setenv("INDEXCALC_MQTT_PASSWORD_FILE", str(tmp_path / "secret"))
    settings = read_settings()
    assert settings.mqtt_password.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(settings)
    with pytest.raises(InputError, match="must be host:port") as raised:
        read_settings(mqtt="mqtt://desk:hunter2@127.0.0.1:1883")
    assert "hunter2" not in str(raised.value)
