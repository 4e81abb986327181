"""Stores inputs, books, closes and unsent messages in SQL. Only `indexcalc.desk` may import it."""
