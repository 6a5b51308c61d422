"""Writers and subscribers carry on through random faults. CHAOS_SEED chooses another run."""

import contextlib
import os
import sys
import time
from pathlib import Path

import orjson
import pytest

from tests.chaos.clients import Subscriber, Writer
from tests.chaos.installation import Installation
from tests.chaos.witness import Witness
from tests.support.processes import json_lines, tickwise, wait_until
from tests.support.ticks import anonymous, as_csv, timed_ticks

SEED = int(os.environ.get("CHAOS_SEED", 0))
HISTORY = timed_ticks(300)
SPEC = {"model": "hmm", "particles": 128, "refit_every": 0, "window": 100, "on_late": "accept", "keep": 100_000}


class Run:
    def __init__(self, installation, streams):
        self.installation, ports = installation, installation.ports
        installation.stream_ids = names = [f"chaos/{index}" for index in range(streams)]
        self.witnesses = [Witness(server.port) for server in installation.store.servers]
        self.writers = [
            Writer(ports, 2 * index + kind, name, kind) for index, name in enumerate(names) for kind in (0, 1)
        ]
        installation.subscribers = [Subscriber(ports, index, names, len(HISTORY)) for index in range(3)]

    @contextlib.contextmanager
    def going(self):
        installation = self.installation
        for witness in self.witnesses:
            installation.callback(witness.stopping.set)
            witness.start()
        installation.wait_for_workers()
        for name in installation.stream_ids:
            installation.front_ends[0].create(name, history=HISTORY, **SPEC)
        for client in (*self.writers, *installation.subscribers):
            installation.callback(client.stopping.set)
            client.start()
        yield
        for writer in self.writers:
            writer.stopping.set()
        wait_until(lambda: not any(writer.is_alive() for writer in self.writers), 60)

    def findings(self, folder):
        """Every broken promise, in words."""
        installation = self.installation
        found = [f"a stale write: {line}" for witness in self.witnesses for line in witness.stale]
        for name in installation.stream_ids:
            found += (f"{name}: {finding}" for finding in self._check_stream(name, folder))
        found += (fault for client in (*self.writers, *installation.subscribers) for fault in client.faults)
        return found + [each.log for each in installation.everyone if "Traceback" in each.log]

    def _check_stream(self, name, folder):
        stream, ticks = self.installation.front_ends[0].stream(name), {}
        writers = [writer for writer in self.writers if writer.stream_id == name]
        last = len(HISTORY) + sum(len(writer.acknowledged) for writer in writers)
        info = wait_until(lambda: (answer := stream.get()).is_success and answer.json())
        if (info["seq"], info["status"]) != (last, "live"):
            yield f"{last} ticks were acknowledged, but it is {info['status']} at {info['seq']}"
            return
        stored = read_all(stream, last)
        seq_of = {posterior["price"]: posterior["seq"] for posterior in stored}
        for writer in writers:
            seqs = [seq_of.get(tick["price"], 0) for tick, _ in writer.acknowledged]
            if seqs != sorted(set(seqs) - {0}):
                yield "a writer's ticks were lost, or applied out of order"
                return
            for seq, (tick, answer) in zip(seqs, writer.acknowledged, strict=True):
                ticks[seq] = tick
                if not answer.items() <= stored[seq - len(HISTORY) - 1].items():
                    yield f"the answer to tick {seq} is not its posterior"
        for subscriber in self.installation.subscribers:
            with contextlib.suppress(AssertionError):
                wait_until(lambda subscriber=subscriber: len(subscriber.received[name]) >= len(stored), 30)
            if subscriber.received[name] != stored:
                yield "a subscriber saw a gap, a repeat or another posterior"
        if anonymous(stored) != replayed([ticks[seq] for seq in sorted(ticks)], folder):
            yield "the posteriors are not those of tickwise replay"


def read_all(stream, last):
    stored = []

    def read_on():
        if (page := stream.get("/posteriors", after=len(HISTORY) + len(stored))).is_success:
            stored.extend(page.json())
        return len(HISTORY) + len(stored) >= last

    wait_until(read_on, 60)
    return stored


def replayed(ticks, folder):
    (folder / "ticks.csv").write_text(as_csv(HISTORY + ticks))
    done = tickwise("replay", folder / "ticks.csv", "--history", len(HISTORY), "--spec", orjson.dumps(SPEC).decode())
    return anonymous(json_lines(done.stdout))


@pytest.mark.parametrize(
    ("rounds", "streams"), [(1, 2), pytest.param(12, 4, marks=[pytest.mark.chaos, pytest.mark.timeout(1200)])]
)
def test_every_acknowledged_tick_is_applied_once_and_in_order_through_faults(tmp_path, rounds, streams):
    with Installation(tmp_path, SEED) as installation:
        installation.start()
        with (run := Run(installation, streams)).going():
            faults = installation.suffer(rounds)
        assert run.findings(tmp_path) == []
        ticks = sum(len(writer.acknowledged) for writer in run.writers)
        failovers = sum(installation.front_ends[0].metric("tickwise_failovers_total").values())
        print(f"\n{faults} faults, {ticks:,} ticks, {failovers:.0f} failovers")
        assert ticks > 5 * faults and sum(witness.writes for witness in run.witnesses) > faults


@pytest.mark.chaos
def test_the_checker_fails_when_fencing_is_taken_out(tmp_path):
    with Installation(tmp_path, SEED, [sys.executable, Path(__file__).with_name("unfenced_worker.py")]) as installation:
        installation.start()
        with (run := Run(installation, 2)).going():
            # A worker that wakes inside a call that has timed out drops its streams unasked, so one pause is too few.
            for _ in range(10):
                installation.pause_worker()
                time.sleep(1)
        findings = run.findings(tmp_path)
        print(f"\n{len(findings)} findings, such as {findings[:1]}")
        assert any(finding.startswith("a stale write") for finding in findings)
