"""Talks to Kafka and MQTT, or to their in-process replacements."""
