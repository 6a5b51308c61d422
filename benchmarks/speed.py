"""Start-up, seeding, the cost of a tick, and memory."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import psutil

from benchmarks.common import particles_peer, serving, sp500_closes, spread
from tickwise import Stream

_ROUNDS, _TICKS = 15, 500


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        seconds = []
        for _ in range(6):
            with serving(Path(folder), TICKWISE_CACHE_DIR=f"{folder}/cache") as service:
                seconds.append(service.seconds_to_ready)
    print(f"first start to ready, compiling: {seconds[0]:.1f} s")
    print(f"later starts: {spread(seconds[1:], 1)} s")


def seed() -> None:
    history, seconds, fits = sp500_closes()[:5000], [], []
    with tempfile.TemporaryDirectory() as folder, serving(Path(folder)) as service:
        for number in range(5):
            started = time.perf_counter()
            created = service.http.put(
                f"/v1/streams/{number}?wait=true", json={"model": "hmm", "history": history, "seed": number}
            )
            seconds.append(time.perf_counter() - started)
            fits.append(created.json()["fit"])
    print(f"seed on 5,000 points, from PUT to live: {spread(seconds, 1)} s")
    print(f"  R-hat {spread([fit['rhat'] for fit in fits], 3)}; draws {spread([fit['ess'] for fit in fits], 0)}")


def tick(peer_python: Path) -> None:
    prices = sp500_closes()
    time_beside_peer(
        peer_python, Stream("hmm", history=prices[:3000], refit_every=0).snapshot(), prices[3000 : 3000 + _TICKS]
    )


def time_beside_peer(peer_python: Path, seeded: bytes, ticks: Sequence[object]) -> None:
    """The two sides take turns, so that a change in the machine's speed falls on both."""
    ours, theirs = [], []
    with particles_peer(peer_python) as peer:
        for _ in range(_ROUNDS + 1):
            theirs.append(peer(4096)[0] * 1e6)
            stream, started = Stream.restore(seeded), time.perf_counter()
            for each in ticks:
                stream.update(each)
            ours.append((time.perf_counter() - started) / len(ticks) * 1e6)
    # The first round warms both sides up.
    ours, theirs = ours[1:], theirs[1:]
    ratios = [mine / peers for mine, peers in zip(ours, theirs, strict=True)]
    print(f"Stream.update over a bootstrap step of particles: {spread(ratios)}")
    print(f"  {spread(ours, 0)} µs against {spread(theirs, 0)} µs for the peer at 4,096 particles")


def memory() -> None:
    prices, few, many = sp500_closes(), 10, 70
    with tempfile.TemporaryDirectory() as folder, serving(Path(folder)) as service:
        worker = next(each for each in psutil.Process(service.pid).children() if each.cmdline()[-1] == "worker")
        sizes = {}
        for number in range(1, many + 1):
            spec = {"model": "hmm", "history": prices[:1000], "refit_every": 0}
            service.http.put(f"/v1/streams/{number}?wait=true", json=spec)
            service.http.post(f"/v1/streams/{number}/ticks?reply=last", json=prices[1000:1600]).raise_for_status()
            sizes[number] = worker.memory_info().rss / 1e6
    print(f"worker memory per stream: {(sizes[many] - sizes[few]) / (many - few):.2f} MB, on {sizes[1]:.0f} MB at one")
