"""Runs the service as a process, with real brokers, the HTTP port and signals."""

import logging
import re
import socket

from indexcalc.brokers.connection_settings import split_address
from indexcalc.service.broker_clients import kafka_of, mqtt_of
from indexcalc.service.instance import Service
from indexcalc.service.runtime.gc_tuning import GcTuning
from indexcalc.service.runtime.tasks import on_signals
from indexcalc.service.web_adapter import WebAdapter
from indexcalc.settings import Settings

log = logging.getLogger("indexcalc")


async def serve(settings: Settings, take_over: str | None = None) -> None:
    """Runs the service until SIGTERM or SIGINT."""
    kafka = kafka_of(settings)
    service = Service(settings, kafka, mqtt_of(settings), take_over=take_over)
    service.observers.append(GcTuning(service.state))
    on_signals(service.stop)
    host, port = split_address(settings.http)
    async with WebAdapter(service, settings, kafka).listening(host, port) as port:
        # No two live processes have the same port, and one that restarts has its old name.
        name = re.sub(r"[^A-Za-z0-9._-]", "_", socket.gethostname())
        service.state.instance = settings.instance or f"{name}-{port}"
        log.info(
            "%s: listening on http://%s:%s, by the %s clock",
            service.state.instance,
            host,
            port,
            settings.clock,
        )
        await service.run()
    log.info("stopped")
