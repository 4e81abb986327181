"""Shares the families out among instances, and checks the topics that they use."""
