"""Prometheus metrics, read from the service's state at each scrape."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from indexcalc.web.state import ServiceState

COUNTERS = {
    "records": "Kafka records read from the tick topics.",
    "ticks": "Ticks decoded.",
    "levels": "Levels that Kafka has acknowledged.",
    "late_levels": "Levels that were filled in after their time.",
    "closes": "Days closed.",
    "mqtt_sent": "Levels that MQTT has acknowledged.",
    "mqtt_conflated": "Levels replaced by a newer one while they waited for MQTT.",
    "gaps": "Times that Kafka had dropped records before they were read.",
    "takeovers": "Times that this instance began to calculate a family.",
    "checkpoints": "Checkpoints written.",
}


class StateCollector(Collector):
    def __init__(self, state: ServiceState) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        state = self._state
        yield GaugeMetricFamily("indexcalc_ready", "1 if /readyz answers 200.", state.ready)
        for name, text in COUNTERS.items():
            yield CounterMetricFamily(f"indexcalc_{name}", text, state.counts[name])
        rejects = CounterMetricFamily("indexcalc_rejects", "Ticks rejected or held.", labels=["reason"])
        for reason, count in state.rejects.items():
            rejects.add_metric([reason], count)
        yield rejects
        lag = GaugeMetricFamily("indexcalc_lag_records", "Tick records not yet read.", labels=["family"])
        for family in state.families.values():
            lag.add_metric([family.name], family.lag)
        yield lag
        for histogram in (state.processing, state.latency, state.lateness):
            yield from histogram.collect()
