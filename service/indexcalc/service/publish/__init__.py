"""Sends levels and closes to Kafka and MQTT."""
