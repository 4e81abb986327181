"""Kafka, Mosquitto and PostgreSQL on loopback, without Docker. Standard library only."""
