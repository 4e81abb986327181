"""The official close, in Decimal: pure functions from one day's book to the next."""
