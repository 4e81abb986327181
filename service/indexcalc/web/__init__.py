"""Serves health checks, metrics, the API and the page over HTTP."""
