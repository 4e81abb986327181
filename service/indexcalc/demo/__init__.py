"""Runs the service on generated data: in one process with no broker, or fed through Kafka at any hour."""
