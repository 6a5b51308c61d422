"""A user's program for a release's clients. A release runs this file, so it imports only the public library.

It takes the service's URL, the name of the client's class, and the name of one of `CHECKS`.
"""

import asyncio
import contextlib
import itertools
import math
import random
import sys

import tickwise
from tickwise import AsyncClient, Client, Duplicate, InputError, Pending, Posterior, ServiceError

FIXED = {"sigma_0": 0.006, "sigma_1": 0.014, "nu_1": 5.0, "p_0_1": 0.02, "p_1_0": 0.04}


class Blocking(Client):
    def through_pipeline(self, stream, ticks):
        with self.pipeline(in_flight=4) as pipeline:
            futures = [pipeline.send(stream, tick) for tick in ticks]
        return [future.result() for future in futures]

    def follow(self, stream, ticks, count, **options):
        with self.subscribe([stream], **options) as posteriors:
            self.send_batch(stream, ticks)
            return list(itertools.islice(posteriors, count))

    def follow_until_deleted(self, stream):
        with self.subscribe([stream]) as posteriors:
            first = next(posteriors)
            self.delete(stream)
            return [first, *posteriors]


class Asynchronous(AsyncClient):
    async def through_pipeline(self, stream, ticks):
        async with self.pipeline(in_flight=4) as pipeline:
            futures = [await pipeline.send(stream, tick) for tick in ticks]
        return [await future for future in futures]

    async def follow(self, stream, ticks, count, **options):
        async with self.subscribe([stream], **options) as posteriors:
            await self.send_batch(stream, ticks)
            return [await anext(posteriors) for _ in range(count)]

    async def follow_until_deleted(self, stream):
        async with self.subscribe([stream]) as posteriors:
            first = await anext(posteriors)
            await self.delete(stream)
            return [first, *[each async for each in posteriors]]


class Awaited:
    """Awaits each call, so that the checks are written once for both clients."""

    def __init__(self, client, runner):
        self._client = client
        self._runner = runner

    def __getattr__(self, name):
        method = getattr(self._client, name)
        return lambda *arguments, **keywords: self._runner.run(method(*arguments, **keywords))


def make_ticks(count):
    generator = random.Random(0)
    levels = itertools.accumulate(generator.gauss(0, 0.02 if seq // 50 % 2 else 0.005) for seq in range(count))
    return [{"time": 1_500_000_000 + 60 * seq, "price": 100 * math.exp(level)} for seq, level in enumerate(levels)]


TICKS = make_ticks(300)


def seqs(answers):
    assert all(isinstance(each, Posterior) for each in answers), answers
    return [each.seq for each in answers]


@contextlib.contextmanager
def refused(kind, code):
    try:
        yield
    except kind as error:
        assert error.code == code, error.code
    else:
        raise AssertionError(f"nothing was refused with {code}")


def create_and_delete(client, stream):
    created = client.create(stream, "hmm", history=TICKS, particles=512)
    assert (created.status, created.seq, created.spec.particles) == ("live", 300, 512)
    assert client.create(stream, "hmm", history=TICKS, particles=512).generation == created.generation
    assert client.info(stream).fit.parameters.keys() == FIXED.keys()
    assert client.create(stream, **created.spec.model_dump(), history=TICKS).generation == created.generation
    assert stream in [each.stream for each in client.streams()]
    assert client.refit(stream).stream == stream
    client.delete(stream)
    assert stream not in [each.stream for each in client.streams()]


def send(client, stream):
    client.create(stream, "hmm", fixed=FIXED, keep=2)
    first = client.send(stream, 100, time="2018-03-14", id="a")
    assert (first.seq, first.price, first.return_) == (1, 100, None)
    assert client.send(stream, 100, time="2018-03-14", id="a") == first
    assert math.isclose(client.send(stream, {"bid": 100, "ask": 102}).return_, math.log(1.01))
    last = client.send(stream, 50, rebase=True)
    assert last.return_ is None
    assert client.posterior(stream) == last
    client.send_batch(stream, [50] * 300)
    assert client.send(stream, 100, id="a") == Duplicate(stream=stream, seq=1)


def batches(client, stream):
    client.create(stream, "hmm", fixed=FIXED)
    answers = client.send_batch(stream, TICKS[:10]) + client.send_many(stream, TICKS[10:20])
    assert seqs(answers) == list(range(1, 21))
    assert client.posteriors(stream, after=5, limit=10) == answers[5:15]


def pipeline(client, stream):
    client.create(stream, "hmm", fixed=FIXED)
    answers = client.through_pipeline(stream, TICKS[:20])
    assert seqs(answers) == list(range(1, 21))
    assert [each.price for each in answers] == [tick["price"] for tick in TICKS[:20]]


def subscription(client, stream):
    client.create(stream, "hmm", fixed=FIXED)
    client.send_batch(stream, TICKS[:5])
    assert seqs(client.follow(stream, TICKS[5:10], 8, after={stream: 2})) == list(range(3, 11))
    assert seqs(client.follow_until_deleted(stream)) == [10]


def warming(client, stream):
    assert client.create(stream, "hmm", history=TICKS[:10]).status == "warming"
    assert client.send(stream, TICKS[10]) == Pending(stream=stream, seq=11, status="warming", ticks_needed=239)
    assert client.posterior(stream) is None
    with refused(ServiceError, "not_live"):
        client.forecast(stream)
    client.send_batch(stream, TICKS[11:250])
    assert client.wait(stream).status == "live"


def read_everything(client, stream, model=None):
    client.create(stream, model, history=TICKS[:40], warmup=40)
    assert seqs(client.send_batch(stream, TICKS[40:48])) == list(range(41, 49))
    assert client.info(stream).seq == 48
    forecasts = client.forecast(stream, 3)
    assert len(forecasts) == 3
    assert forecasts[-1].value_at_risk["0.01"] > forecasts[0].value_at_risk["0.05"] > 0
    assert [each.seq for each in client.smoothed(stream, 5)] == list(range(44, 49))
    assert client.diagnostics(stream).observations == 8
    return client.posterior(stream)


def read_the_default_model(client, stream):
    members = read_everything(client, stream).models.values()
    assert math.isclose(sum(member.weight for member in members), 1, rel_tol=1e-5)


def read_regimes(client, stream):
    assert len(read_everything(client, stream, "hmm").state.regimes) == 2


def read_jumps(client, stream):
    assert read_everything(client, stream, "jump-diffusion").state.value.mean > 0
    assert len(client.forecast(stream, 2, horizon="30s")) == 2


def errors(client, stream):
    with refused(ServiceError, "unknown_stream"):
        client.info(stream)
    with refused(InputError, "invalid_value"):
        client.create(stream, "no-such-model")
    client.create(stream, "hmm", fixed=FIXED)
    client.send(stream, TICKS[1])
    with refused(ServiceError, "spec_conflict"):
        client.create(stream, "hmm", fixed=FIXED, seed=1)
    with refused(InputError, "invalid_value"):
        client.send(stream, -1)
    with refused(tickwise.LateTickError, "late_tick"):
        client.send(stream, TICKS[0])
    with refused(tickwise.LateTickError, "late_tick"):
        client.through_pipeline(stream, TICKS[:1])
    with refused(ServiceError, "cannot_refit"):
        client.refit(stream)
    assert client.info(stream).seq == 1


CHECKS = {
    check.__name__: check
    for check in (
        create_and_delete,
        send,
        batches,
        pipeline,
        subscription,
        warming,
        read_the_default_model,
        read_regimes,
        read_jumps,
        errors,
    )
}


def main(url, kind, check):
    with asyncio.Runner() as runner:
        client = Blocking(url) if kind == "Client" else Awaited(Asynchronous(url), runner)
        with contextlib.closing(client):
            CHECKS[check](client, f"{kind}/{check}")
    print(tickwise.__file__)


if __name__ == "__main__":
    main(*sys.argv[1:])
