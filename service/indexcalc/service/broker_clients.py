"""Makes the Kafka and MQTT clients, and the topics' names, from the settings."""

import logging

from pydantic import SecretStr

from indexcalc.brokers.connection_settings import ConnectionSettings, tls_context
from indexcalc.brokers.interfaces import GROUP_PARTITIONS, Topics
from indexcalc.brokers.kafka.client import Kafka
from indexcalc.brokers.mqtt.client import Mqtt
from indexcalc.model.input_errors import Fault, InputError
from indexcalc.settings import Settings

LEVEL_PARTITIONS = 4


def topics_of(settings: Settings) -> Topics:
    return Topics(settings.topic_prefix, tuple(dict.fromkeys(settings.tick_topics)))


def partition_counts(settings: Settings) -> dict[str, int]:
    """Returns the number of partitions with which each missing topic is created."""
    topics = topics_of(settings)
    return dict.fromkeys(topics.ticks, settings.tick_partitions) | {
        topics.actions: 1,
        topics.levels: LEVEL_PARTITIONS,
        topics.closes: 1,
        topics.rejects: 1,
        topics.calculators: GROUP_PARTITIONS,
    }


def kafka_of(settings: Settings) -> Kafka:
    # aiokafka's retries log many lines a second in an outage. The callers say once what is wrong.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    return Kafka(
        _connection_settings(settings, "kafka"),
        settings.kafka_sasl,
        settings.session_s,
        settings.fencing,
        settings.max_record_bytes,
        settings.kafka_fast_path,
    )


def mqtt_of(settings: Settings) -> Mqtt | None:
    return Mqtt(_connection_settings(settings, "mqtt")) if settings.mqtt else None


def _connection_settings(settings: Settings, broker: str) -> ConnectionSettings:
    ca, cert, key, username = (getattr(settings, f"{broker}_{n}") for n in ("ca", "cert", "key", "username"))
    password = reveal(getattr(settings, f"{broker}_password"))
    if password and not username:
        raise InputError(Fault(f"{broker}_username", f"is needed with {broker}_password"))
    if username and not password and broker == "kafka":
        raise InputError(Fault("kafka_password", "is needed with kafka_username"))
    if key and not cert:
        raise InputError(Fault(f"{broker}_cert", f"is needed with {broker}_key"))
    tls = None
    if getattr(settings, f"{broker}_tls") or ca or cert:
        tls = tls_context(broker, ca, cert, key, reveal(getattr(settings, f"{broker}_key_password")))
    return ConnectionSettings(getattr(settings, broker), tls, username or None, password)


def reveal(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None
