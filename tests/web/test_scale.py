"""10,000 indices, in process: metrics, paths and streams all stay bounded."""

import asyncio
import socket
from collections import Counter
from decimal import Decimal

import aiohttp
import orjson
import pytest
from prometheus_client.parser import text_string_to_metric_families

from indexcalc.brokers.in_process import InProcessKafka
from indexcalc.desk import Desk
from indexcalc.model.calendar import NS
from indexcalc.service.instance import Service
from indexcalc.service.web_adapter import WebAdapter
from indexcalc.settings import Settings
from indexcalc.web import event_stream, intraday_paths
from tests.live.bench import at, index, market, tick

INDICES = 10_000


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def scrape(session):
    async with session.get("/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


async def check_metrics(session, log, state):
    before = await scrape(session)
    await log.write("ticks", [(None, orjson.dumps([tick(f"X{n}", 1, "14:31:01") for n in range(20_000)]))])
    await until(lambda: state.rejects["unknown_symbol"] == 20_000)
    after = await scrape(session)
    assert after.keys() == before.keys()
    assert len(after) < 1_500
    assert Counter(key[0] for key in after)["indexcalc_index_level"] == 250
    assert after["indexcalc_rejects_total", "unknown_symbol"] == 20_000
    # Those with no series of their own are still counted, and the one that the settings name has one.
    assert after["indexcalc_indices", "XNYS", "live"] == INDICES
    (level,) = (value for key, value in after.items() if key[0] == "indexcalc_index_level" and "I9999" in key)
    assert level == pytest.approx(1005)


async def check_slow_readers(session, log, site, port):
    async def trade(step):
        published = site.state.counts["levels"]
        await log.write("ticks", [(None, orjson.dumps(tick("A", 101 + step, f"14:31:{10 + step}")))])
        await until(lambda: site.state.counts["levels"] >= published + INDICES)

    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        deaf.connect(("127.0.0.1", port))
        deaf.sendall(b"GET /api/v1/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        await until(lambda: site.streams)
        # The levels go on until its buffers are full, and it is dropped.
        for step in range(1, 40):
            await trade(step)
            await asyncio.sleep(event_stream.EVERY_S)
            if not site.streams:
                break
        assert not site.streams
    async with session.get("/api/v1/stream?index=I5") as response:
        lines = [await response.content.readline() for _ in range(5)]
    assert orjson.loads(lines[4][6:])["level"] == 1005 + 5 * step


def test_ten_thousand_indices(tmp_path, monkeypatch):
    monkeypatch.setattr(event_stream, "WRITE_TIMEOUT_S", 0.2)
    monkeypatch.setattr(event_stream, "MAX_LOOP_SHARE", 1)
    settings = Settings(
        store=f"sqlite:///{tmp_path}/ledger.db",
        files=tmp_path,
        clock="feed",
        feed_lag_s=0,
        checkpoint_s=600,
        metrics_indices="I9999",
    )
    desk = Desk(settings)
    desk.load(market(*(index(f"I{n}", base_value=Decimal(1000)) for n in range(INDICES))))

    async def run():
        log = InProcessKafka()
        service = Service(settings, log, None, desk=desk)
        website, state = WebAdapter(service, settings, log), service.state
        running = asyncio.create_task(service.run())
        async with (
            website.listening("127.0.0.1", 0) as port,
            aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session,
        ):
            await log.write(
                "ticks", [(None, orjson.dumps([tick("B", 50, "14:31:00"), tick("A", 101, "14:31:00")]))]
            )
            await until(lambda: len(state.levels) == INDICES and website.context.cache)
            await check_metrics(session, log, state)
            await check_slow_readers(session, log, website.context, port)
        service.stop()
        await running

    asyncio.run(run())


def test_a_path_is_thinned_evenly_and_starts_again_each_day():
    day_ns, series = 86_400 * NS, ("T", "price", "USD")
    kept = intraday_paths.IntradayPaths(
        lambda _, ts_ns: range(ts_ns // day_ns * day_ns, (ts_ns // day_ns + 1) * day_ns)
    )
    for ts_ns in range(at("14:30:00"), at("21:00:00"), NS // 4):
        kept.offer(series, ts_ns, b'{"level": 1}')
    times_ns = kept.by_series[series].times_ns
    assert intraday_paths.MAX_POINTS / 2 <= len(times_ns) <= intraday_paths.MAX_POINTS
    assert times_ns[0] == at("14:30:00")
    assert max(b - a for a, b in zip(times_ns, [*times_ns[1:], at("21:00:00")], strict=True)) <= 32 * NS
    kept.offer(series, at("14:30:00") + day_ns, b'{"level": 2}')
    assert list(kept.by_series[series].levels) == [2]
