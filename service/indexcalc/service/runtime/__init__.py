"""Provides the clocks, tasks, logging and interpreter tuning that the service runs on."""
