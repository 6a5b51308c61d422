"""Start-up, seeding and memory, and how cost grows with particles, streams, age and cores."""

import contextlib
import itertools
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import on_cores, serving, sp500_closes, spread
from benchmarks.filters import seconds_a_tick
from benchmarks.service import SPEC, Pipeline, later_prices
from tests.support.processes import TICKWISE, Service
from tests.support.references import ELLIS
from tickwise import Stream


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        seconds = []
        for _ in range(6):
            started = time.perf_counter()
            with serving(TICKWISE_CACHE_DIR=cache):
                seconds.append(time.perf_counter() - started)
    print(f"first start to ready, compiling: {seconds[0]:.1f} s")
    print(f"later starts: {spread(seconds[1:], 1)} s")


def seed() -> None:
    history, seconds, fits = sp500_closes()[:5000], [], []
    with serving() as service:
        for number in range(5):
            started = time.perf_counter()
            stream = service.create(str(number), model="hmm", history=history, seed=number)
            seconds.append(time.perf_counter() - started)
            fits.append(stream.info()["fit"])
    print(f"seed on 5,000 points, from PUT to live: {spread(seconds, 1)} s")
    print(f"  R-hat {spread([fit['rhat'] for fit in fits], 3)}; draws {spread([fit['ess'] for fit in fits], 0)}")


def memory() -> None:
    ticks, few, many, sizes = list(itertools.islice(later_prices(), 600)), 5, 50, {}
    with serving() as service:
        for number in range(1, many + 1):
            service.create(str(number), **SPEC).send(ticks, reply="last")
            sizes[number] = service.member("worker").memory_info().rss / 1e6
    print(f"worker memory per stream: {(sizes[many] - sizes[few]) / (many - few):.2f} MB, on {sizes[1]:.0f} MB at one")


def with_particles() -> None:
    counts, ticks = (1024, 4096, 16_384, 65_536), list(itertools.islice(later_prices(), 100))
    for model in ("hmm", "sv-t"):
        seeded = [Stream(**SPEC | {"model": model, "particles": count}).snapshot() for count in counts]
        with on_cores(1):
            rounds = np.array([[seconds_a_tick(Stream.restore(each), ticks) for each in seeded] for _ in range(10)])[1:]
        for count, seconds in zip(counts, rounds.T, strict=True):
            ratios = seconds / rounds[:, 1]
            print(
                f"{model} at {count:,} particles: {spread(seconds * 1e6, 0)} µs, {spread(ratios)} times the default's"
            )


def with_streams() -> None:
    """A service for each count takes turns. Parameters are fixed, so that a thousand streams need no seeds."""
    counts = (10, 100, 1000)
    with contextlib.ExitStack() as stack:
        loads = []
        for count in counts:
            # The queue of a thousand streams outlasts the usual timeout.
            service = stack.enter_context(serving(TICKWISE_REPLY_TIMEOUT="60"))
            streams = [service.create(f"s{index}", model="hmm", fixed=ELLIS).id for index in range(count)]
            loads.append((service, Pipeline(service.port, streams), max(5000 // count, 25)))
        rounds = np.array([[_rate_and_cost(*load) for load in loads] for _ in range(6)])[1:]
    for count, (rates, costs) in zip(counts, rounds.transpose(1, 2, 0), strict=True):
        print(f"{count:,} streams: {spread(rates, 0)} ticks a second, {spread(costs * 1000)} ms of processor a tick")
        print(f"  {spread(costs / rounds[:, 0, 1])} times the cost with {counts[0]}")


def _rate_and_cost(service: Service, pipeline: Pipeline, ticks_each: int) -> tuple[float, float]:
    family = [psutil.Process(service.popen.pid), *service.family()]
    before = sum(sum(each.cpu_times()[:2]) for each in family)
    rate = pipeline.ticks_a_second(ticks_each)
    used = sum(sum(each.cpu_times()[:2]) for each in family) - before
    return rate, used / (ticks_each * len(pipeline.latest))


def with_age() -> None:
    """Copies of one stream at each age take turns, on the same ticks."""
    stream, prices, aged = Stream(**SPEC), later_prices(), {}
    for age in (1000, 10_000, 100_000):
        seconds_a_tick(stream, list(itertools.islice(prices, age - stream.seq)))
        stream.refit()
        aged[age] = stream.snapshot()
    moves = np.array(sp500_closes()[:301])
    ticks = {age: (Stream.restore(each).posterior.price * moves[1:] / moves[0]).tolist() for age, each in aged.items()}
    with on_cores(1):
        rounds = np.array([[seconds_a_tick(Stream.restore(aged[age]), ticks[age]) for age in aged] for _ in range(15)])
    for (age, snapshot), seconds in zip(aged.items(), rounds.T, strict=True):
        tracemalloc.start()
        stream = Stream.restore(snapshot)
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"after {age:,} ticks: {spread(seconds / rounds[:, 0])} times the youngest's cost; {held / 1e6:.2f} MB")


def with_cores() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "prices.csv")
        path.write_text("price\n" + "\n".join(map(str, sp500_closes()[:3000])))
        replay = ["replay", path, "--model", "hmm", "--history", "1000"]
        compare = ["compare", path, "--models", "hmm,garch", "--history", "1000", "--runs", "2"]
        for name, commands in (("a replay", [replay]), ("two replays at once", [replay] * 2), ("compare", [compare])):
            one, two = np.transpose([[_run_on(cores, commands) for cores in (1, 2)] for _ in range(3)])
            print(f"{name}: {spread(one / two)} times as fast on two cores; {spread(one, 1)} s on one")


def _run_on(cores: int, commands: list[list[object]]) -> float:
    started = time.perf_counter()
    with on_cores(cores):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        processes = [subprocess.Popen([*TICKWISE, *map(str, each)], **quiet) for each in commands]
        if any([process.wait() for process in processes]):  # noqa: C419 - all must be waited for
            raise RuntimeError(f"tickwise {commands[0][0]} failed")
    return time.perf_counter() - started
