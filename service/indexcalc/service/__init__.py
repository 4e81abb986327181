"""Runs the service: it connects the ledger, the brokers and the live calculators."""
