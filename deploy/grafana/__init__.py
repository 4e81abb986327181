"""Defines the Grafana dashboards in code. `make dashboards` writes their JSON."""
