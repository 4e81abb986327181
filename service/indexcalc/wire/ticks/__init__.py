"""Decodes and encodes tick records."""
