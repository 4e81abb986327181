"""Brings ticks, actions and operators' commands into the service."""
