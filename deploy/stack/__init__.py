"""Kafka, Mosquitto, PostgreSQL and Prometheus on loopback, without Docker. Standard library only."""
