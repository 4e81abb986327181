"""Defines the commands, one module each: it parses the arguments, calls a lower layer, and prints."""
