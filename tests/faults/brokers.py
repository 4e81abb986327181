"""Administers Kafka for a test, through aiokafka alone."""

import asyncio

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType


def ask(rig, method, *arguments):
    async def call():
        admin = AIOKafkaAdminClient(bootstrap_servers=rig.settings["kafka"])
        await admin.start()
        try:
            return await getattr(admin, method)(*arguments)
        finally:
            await admin.close()

    return asyncio.run(call())


def create(rig, topic, partitions, configs=None):
    ask(rig, "create_topics", [NewTopic(rig.prefix + topic, partitions, 1, topic_configs=configs or {})])


def configure(rig, topic, configs):
    ask(rig, "alter_configs", [ConfigResource(ConfigResourceType.TOPIC, rig.prefix + topic, configs)])


def partition_counts(rig):
    """Asks for all topics, which creates none."""
    return {
        topic["topic"].removeprefix(rig.prefix): len(topic["partitions"])
        for topic in ask(rig, "describe_topics")
        if topic["topic"].startswith(rig.prefix)
    }
