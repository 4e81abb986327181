"""The running service: it wires the ledger, the brokers and the live calculators together."""
