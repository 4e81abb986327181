"""Calculates the official close in Decimal, with pure functions from one day's book to the next."""
