"""Prometheus metrics: this front end's own, and every stream's, which are read from the store at each scrape."""

import asyncio
import collections
from collections.abc import Iterator, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tickwise.schema.posterior import Status
from tickwise.store.errors import StoreUnavailableError
from tickwise.store.scripts.stream import Gauges
from tickwise.store.streams.stream_store import StreamStore

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_OWN = CollectorRegistry()
ProcessCollector(registry=_OWN)
LATENCY = Histogram(
    "tickwise_tick_latency_seconds",
    "From when a tick or a batch has been read until its posteriors are ready, or the wait for them is given up",
    buckets=(0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10),
    registry=_OWN,
)
TICKS = Counter("tickwise_ticks", "Ticks acknowledged, repeated ids included", registry=_OWN)
REFUSALS = Counter("tickwise_refusals", "Requests and messages refused", ["code"], registry=_OWN)
WEBSOCKETS = Gauge("tickwise_websockets", "Open websockets", registry=_OWN)
_TASKS = Gauge("tickwise_tasks", "Tasks in the event loop", registry=_OWN)

_BY_STREAM: dict[str, tuple[type[GaugeMetricFamily | CounterMetricFamily], str, str]] = {
    "backlog": (GaugeMetricFamily, "backlog_ticks", "Ticks that are logged and have no posterior yet"),
    "ess": (GaugeMetricFamily, "effective_sample_size", "Of the latest posterior"),
    "refits": (CounterMetricFamily, "refits", "Refits adopted"),
    "failed_refits": (CounterMetricFamily, "failed_refits", "Refits that failed or did not converge"),
    "skipped_refits": (CounterMetricFamily, "skipped_refits", "Refits skipped for want of processor time"),
    "failovers": (CounterMetricFamily, "failovers", "Takeovers from a worker whose lease had run out"),
}


class _Stored(Collector):
    def __init__(self, workers: int | None, streams: Sequence[Gauges]) -> None:
        self._workers = workers
        self._streams = streams

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("tickwise_store_up", "1 if the store answered", value=self._workers is not None)
        if self._workers is None:
            return
        yield GaugeMetricFamily("tickwise_workers", "Living workers", value=self._workers)
        statuses = dict.fromkeys(get_args(Status), 0) | collections.Counter(each.status for each in self._streams)
        yield _counts("tickwise_streams", "Streams", "status", statuses)
        held = collections.Counter(each.worker for each in self._streams if each.worker)
        yield _counts("tickwise_worker_streams", "Streams that a worker holds", "worker", held)
        for field, (kind, name, meaning) in _BY_STREAM.items():
            family = kind(f"tickwise_{name}", meaning, labels=["stream"])
            for each in self._streams:
                family.add_metric([each.stream], getattr(each, field))
            yield family


def _counts(name: str, meaning: str, label: str, counts: dict[str, int]) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family


async def scrape(store: StreamStore) -> bytes:
    _TASKS.set(len(asyncio.all_tasks()))
    try:
        stored = _Stored(await store.count_workers(), await store.gauges())
    except StoreUnavailableError:
        stored = _Stored(None, [])
    return generate_latest(_OWN) + await asyncio.to_thread(generate_latest, stored)
