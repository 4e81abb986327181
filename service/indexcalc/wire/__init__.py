"""Converts ticks, levels and actions between bytes and values."""
