"""Reads, writes and administers Kafka topics."""
