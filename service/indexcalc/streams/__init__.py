"""Wire formats, Kafka, MQTT and the in-process stream."""
