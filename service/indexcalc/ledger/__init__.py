"""The SQL store of inputs, books, closes and messages waiting to go out."""
