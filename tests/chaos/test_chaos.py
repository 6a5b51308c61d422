"""Writers, correctors and subscribers carry on through random faults. CHAOS_SEED chooses another run."""

import contextlib
import os
import sys
import time
from pathlib import Path

import pytest

from tests.chaos.clients import Corrector, Subscriber, Writer
from tests.chaos.installation import Installation
from tests.chaos.witness import Witness
from tests.support.processes import wait_until
from tests.support.ticks import QUICK, anonymous, timed_ticks
from tickwise import Stream

SEED = int(os.environ.get("CHAOS_SEED", 0))
HISTORY = timed_ticks(300)
SPEC = {"model": "hmm", "particles": 128, "refit_every": 0, "window": 2000, "on_late": "accept", "keep": 100_000}


def spec_of(name):
    """One stream learns its parameters. The others have none to fit, which makes their corrections cheap."""
    return SPEC if name.endswith("/0") else SPEC | QUICK


class Run:
    def __init__(self, installation, streams):
        self.installation, ports = installation, installation.ports
        installation.stream_ids = names = [f"chaos/{index}" for index in range(streams)]
        self.witnesses = [Witness(server.port) for server in installation.store.servers]
        # A revision that follows late ticks is as slow as a correction. With one reviser to a stream, few do.
        self.writers = [
            Writer(ports, 2 * index + kind, name, kind, revises=kind == index % 2)
            for index, name in enumerate(names)
            for kind in (0, 1)
        ]
        self.correctors = {each.stream_id: Corrector(ports, seed, each) for seed, each in enumerate(self.writers[1::2])}
        self.senders = [*self.writers, *self.correctors.values()]
        installation.subscribers = [Subscriber(ports, index, names, len(HISTORY)) for index in range(3)]

    @contextlib.contextmanager
    def going(self):
        installation = self.installation
        for witness in self.witnesses:
            installation.callback(witness.stopping.set)
            witness.start()
        installation.wait_for_workers()
        for name in installation.stream_ids:
            installation.front_ends[0].create(name, history=HISTORY, **spec_of(name))
        for client in (*self.senders, *installation.subscribers):
            installation.callback(client.stopping.set)
            client.start()
        yield
        for sender in self.senders:
            sender.stopping.set()
        wait_until(lambda: not any(sender.is_alive() for sender in self.senders), 60)

    def findings(self):
        """Every broken promise, in words."""
        installation = self.installation
        found = [f"a stale write: {line}" for witness in self.witnesses for line in witness.stale]
        for name in installation.stream_ids:
            found += (f"{name}: {finding}" for finding in self._check_stream(name))
        found += (fault for client in (*self.senders, *installation.subscribers) for fault in client.faults)
        return found + [each.log for each in installation.everyone if "Traceback" in each.log]

    def _check_stream(self, name):
        stream, corrector = self.installation.front_ends[0].stream(name), self.correctors[name]
        writers = [writer for writer in self.writers if writer.stream_id == name]
        last = len(HISTORY) + sum(len(writer.acknowledged) for writer in writers) + len(corrector.answers)
        info = wait_until(lambda: (answer := stream.get()).is_success and answer.json())
        if (info["seq"], info["status"]) != (last, "live"):
            yield f"{last} ticks and corrections were acknowledged, but it is {info['status']} at {info['seq']}"
            return
        stored = {posterior["seq"]: posterior for posterior in read_all(stream, last)}
        ticks = {}
        for writer in writers:
            seqs = [answer["seq"] for _, answer in writer.acknowledged]
            if seqs != sorted(set(seqs) & stored.keys() - ticks.keys()):
                yield "a writer's ticks were lost, or applied out of order"
                return
            ticks |= zip(seqs, (tick for tick, _ in writer.acknowledged), strict=True)
        corrected = [posterior.get("corrects") for seq, posterior in stored.items() if seq not in ticks]
        if corrected != list(corrector.answers):
            yield "a correction was lost, repeated or applied out of order"
            return
        for answer in [answer for each in writers for _, answer in each.acknowledged] + [*corrector.answers.values()]:
            if not answer.items() <= stored[answer["seq"]].items():
                yield f"the answer with seq {answer['seq']} is not its posterior"
        for subscriber in self.installation.subscribers:
            with contextlib.suppress(AssertionError):
                wait_until(lambda subscriber=subscriber: len(subscriber.received[name]) >= len(stored), 30)
            if subscriber.received[name] != list(stored.values()):
                yield "a subscriber saw a gap, a repeat or another posterior"
        local = Stream(history=HISTORY, **spec_of(name))
        if anonymous(stored.values()) != anonymous(replayed(local, stored, ticks, corrector.sent)):
            yield "the posteriors are not those of the library"
        held = wait_until(lambda: (answer := stream.get("/ticks")).is_success and answer.json())
        if held != [tick.model_dump() for tick in local.ticks()]:
            yield "the ticks that are read back are not those of the library"


def read_all(stream, last):
    stored = []

    def read_on():
        if (page := stream.get("/posteriors", after=len(HISTORY) + len(stored))).is_success:
            stored.extend(page.json())
        return len(HISTORY) + len(stored) >= last

    wait_until(read_on, 60)
    return stored


def replayed(local, stored, ticks, corrections):
    """What the library answers to the same ticks and corrections, in the order of the stored posteriors."""
    for seq, posterior in stored.items():
        if seq in ticks:
            yield local.update(ticks[seq]).model_dump()
        elif amendment := corrections[posterior["corrects"]]:
            yield local.amend(posterior["corrects"], amendment).model_dump()
        else:
            yield local.retract(posterior["corrects"]).model_dump()


@pytest.mark.parametrize(
    ("rounds", "streams"), [(1, 2), pytest.param(12, 4, marks=[pytest.mark.chaos, pytest.mark.timeout(1200)])]
)
def test_every_acknowledged_tick_and_correction_is_applied_once_and_in_order_through_faults(tmp_path, rounds, streams):
    with Installation(tmp_path, SEED) as installation:
        installation.start()
        with (run := Run(installation, streams)).going():
            faults = installation.suffer(rounds)
        assert run.findings() == []
        ticks = sum(len(writer.acknowledged) for writer in run.writers)
        failovers = sum(installation.front_ends[0].metric("tickwise_failovers_total").values())
        revisions = sum("revises" in each for seen in installation.subscribers[0].received.values() for each in seen)
        corrections = sum(len(corrector.answers) for corrector in run.correctors.values())
        print(f"\n{faults} faults, {ticks:,} ticks, {revisions:,} revisions, {corrections} corrections, ", end="")
        print(f"{failovers:.0f} failovers")
        assert revisions > faults and corrections >= streams * rounds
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
        findings = run.findings()
        print(f"\n{len(findings)} findings, such as {findings[:1]}")
        assert any(finding.startswith("a stale write") for finding in findings)
