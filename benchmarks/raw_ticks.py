"""The jump filter: its speed, its cost as a stream ages, and its forecasts of real ticks."""

import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.common import serving, spread
from benchmarks.filters import time_beside_peer
from tickwise import Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.times import parse_time
from tickwise.simulation import simulate

_MODEL, _HISTORY = "jump-diffusion", 5000
_STRETCH, _STRETCHES = 100_000, 10


def speed() -> None:
    rows = simulate(make_plan({"model": _MODEL}))

    def take(count: int) -> list[dict[str, float]]:
        return [{"time": parse_time(row["time"]), "price": row["price"]} for row in itertools.islice(rows, count)]

    history, seconds = take(_HISTORY), []
    Stream(_MODEL, history=history[:250])
    for seed in range(3):
        started = time.perf_counter()
        stream = Stream(_MODEL, history=history, refit_every=0, seed=seed)
        seconds.append(time.perf_counter() - started)
    print(f"jump seed on 5,000 ticks: {spread(seconds, 1)} s; last R-hat {stream.fit.rhat:.2f}")
    ticks, costs, sizes = take(_STRETCH), [], []
    time_beside_peer("jump-diffusion", stream.snapshot(), ticks[:1000])
    for _ in range(_STRETCHES):
        started = time.perf_counter()
        for tick in ticks:
            stream.update(tick)
        costs.append((time.perf_counter() - started) / _STRETCH * 1e6)
        ticks.clear()
        ticks += take(_STRETCH)
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    print(f"  ticks a second over a million: {1e6 / np.mean(costs):.0f}")
    print(f"  µs a tick, by 100,000: {' '.join(f'{cost:.0f}' for cost in costs)}")
    print(f"  resident MB: {' '.join(f'{size:.1f}' for size in sizes)}")


def real_ticks(data: Path) -> None:
    """Through the service, with default settings. Each batch waits for any refit, as ticks at their real pace would."""
    for path in sorted(data.glob("ticks_*.csv")):
        ticks, posteriors = pd.read_csv(path)[["time", "price"]].to_dict("records"), []
        with serving() as service:
            started, route = time.perf_counter(), "/v1/streams/ticks"
            fit = service.http.put(f"{route}?wait=true", json={"model": _MODEL, "history": ticks[:_HISTORY]}).json()[
                "fit"
            ]
            print(f"{path.name}: seeded in {time.perf_counter() - started:.0f} s, R-hat {fit['rhat']:.2f}")
            posteriors.append(service.http.get(f"{route}/posterior").json())
            for start in range(_HISTORY, len(ticks), 1000):
                posteriors += service.http.post(f"{route}/ticks", json=ticks[start : start + 1000]).json()
                time.sleep(0.1)
                while service.http.get(route).json()["fit"]["running"]:
                    time.sleep(0.2)
        returns = np.array([each["return"] for each in posteriors[1:]])
        means = np.array([each["forecast"]["return"]["mean"] for each in posteriors[:-1]])
        print(f"  RMSE over the last price's: {np.sqrt(np.mean((returns - means) ** 2) / np.mean(returns**2)):.3f}")
        print(f"  the 90% interval covered {np.mean([0.05 < each['pit'] < 0.95 for each in posteriors[1:]]):.1%}")
