"""Vendors' downloads, turned into the tables of a data folder."""
