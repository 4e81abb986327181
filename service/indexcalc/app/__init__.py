"""Settings, and the wiring of the service and the closing job."""
