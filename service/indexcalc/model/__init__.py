"""Holds the frozen values that every other layer shares, and the trading calendars."""
