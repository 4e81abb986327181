"""Publishes retained messages on MQTT."""
