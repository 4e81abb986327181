"""Reads users' data folders, tick files and vendors' downloads, and writes the daily and review files."""
