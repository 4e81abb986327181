"""Readers of users' files, and writers of the daily files."""
