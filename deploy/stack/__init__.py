"""Runs Kafka, Mosquitto, PostgreSQL and Prometheus on loopback, with only the standard library."""
