"""100 and then 1,000 streams, with a tick a second each. It fails unless memory is flat and costs are linear."""

import argparse
import asyncio
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil
import redis

from benchmarks.load import Load
from tests.support.processes import Service
from tests.support.references import ELLIS
from tickwise.store.embedded import EmbeddedStore

# With these, and two snapshots 25 ticks apart, every stream holds all that it ever will after two minutes.
_SPEC = {"model": "hmm", "fixed": ELLIS, "keep": 20, "window": 20, "smoothing_memory": 20, "diagnostics_memory": 50}
_ENVIRONMENT = {"TICKWISE_REMEMBERED_IDS": "20", "TICKWISE_REPLY_TIMEOUT": "30"}
_SETTLING_SECONDS, _SAMPLE_SECONDS = 120, 5
# Allocators wander by a few pages.
_MOST_GROWTH_SHARE, _MOST_GROWTH_MB = 0.03, 3.0


class Meter:
    def __init__(self, service: Service, folder: Path) -> None:
        self._store = redis.Redis.from_url(EmbeddedStore(folder).url, protocol=2)
        self._processes = {
            "front end": psutil.Process(service.popen.pid),
            "worker": service.member("worker"),
            "fit job process": service.member("fitter"),
            "store": psutil.Process(self._store.info("server")["process_id"]),
        }

    def read(self) -> dict[tuple[str, str], float]:
        figures = {("MB", "store's data"): self._store.info("memory")["used_memory"] / 1e6}
        for name, process in self._processes.items():
            figures["MB", name], figures["cpu", name] = process.memory_info().rss / 1e6, sum(process.cpu_times()[:4])
        return figures | {("written", "store"): self._processes["store"].io_counters().write_bytes}


def soak(streams: int, seconds: float) -> tuple[pd.Series, pd.DataFrame]:
    """The figures with no streams, and then from when they have settled."""
    with tempfile.TemporaryDirectory() as folder, Service("--data-dir", folder, environment=_ENVIRONMENT) as service:
        time.sleep(_SAMPLE_SECONDS)
        meter, samples = Meter(service, Path(folder)), {}
        empty = pd.Series(meter.read())
        load = Load(service.port, [service.create(f"s{index}", **_SPEC).id for index in range(streams)], streams)

        def watch() -> None:
            started = time.monotonic()
            while (age := time.monotonic() - started) < seconds:
                samples[age] = meter.read() | {("ticks", ""): len(load.latencies)}
                time.sleep(_SAMPLE_SECONDS)

        asyncio.run(load.run(streams // 2, watch))
    middle, tail = 1000 * pd.Series(load.latencies).quantile([0.5, 0.99])
    print(f"{streams:,} streams: {len(load.latencies):,} ticks, {load.delivered:,} posteriors to subscribers", end="; ")
    print(f"latency {middle:.1f} ms, and {tail:.0f} ms at the 99th percentile", flush=True)
    return empty, pd.DataFrame(samples.values(), list(samples), empty.index.append(pd.Index([("ticks", "")]))).loc[
        _SETTLING_SECONDS:
    ]


def costs(streams: int, empty: pd.Series, samples: pd.DataFrame) -> pd.DataFrame:
    spent, ticks = samples.iloc[-1] - samples.iloc[0], samples["ticks"].diff().sum().item()
    figures = {
        "MB with no streams": empty["MB"],
        "MB": samples["MB"].median(),
        "MB a stream": (samples["MB"].median() - empty["MB"]) / streams,
        "ms of processor a tick": 1000 * spent["cpu"] / ticks,
        "kB written a tick": spent["written"] / 1000 / ticks,
    }
    return pd.DataFrame(figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="of the run with 1,000 streams; at least 3")
    minutes = max(parser.parse_args().minutes, 3)
    few, (empty, samples) = costs(100, *soak(100, 170)), soak(1000, 60 * minutes)
    many, quarter = costs(1000, empty, samples), len(samples) // 4
    first, last = samples["MB"].iloc[:quarter].median(), samples["MB"].iloc[-quarter:].median()
    # A process that is given ten times the streams and ticks must take no more than ten times as much.
    ratios = {
        "memory": many["MB"] / few["MB"],
        "time": 10 * many["ms of processor a tick"] / few["ms of processor a tick"],
    }
    summary = pd.DataFrame({"MB in the first quarter": first, "in the last": last} | ratios)
    for title, table in {"100 streams": few, "1,000 streams": many, "growth, and 1,000 over 100": summary}.items():
        print(f"\n{title}\n{table.round(3).to_string(na_rep='')}")
    if (last - first > _MOST_GROWTH_SHARE * first + _MOST_GROWTH_MB).any():
        sys.exit("memory is not flat")
    if (summary[["memory", "time"]] > 10).any(axis=None):
        sys.exit("costs grow faster than the number of streams")


if __name__ == "__main__":
    main()
