"""Converts vendors' downloads into the tables of a data folder."""
