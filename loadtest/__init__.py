"""Benchmarks: the product beside its peers, on the same ticks in the same run."""
