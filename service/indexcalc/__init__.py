"""A real-time equity index calculator."""
