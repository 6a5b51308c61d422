"""The store counts a warming stream's steps in Lua. The engine is the judge."""

import asyncio
import random

import pytest

from tickwise import InputError
from tickwise.engine.ingest.effects import take
from tickwise.engine.ingest.steps import Steps
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.admission import Admission
from tickwise.schema.corrections import retraction
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND
from tickwise.store.connection.client import StoreClient
from tickwise.store.streams.log import read_log
from tickwise.store.streams.log_end import check_correction
from tickwise.store.streams.stream_store import NewStream, StreamStore

WARMUP = 1000


def random_ticks(generator, says_closed):
    """Times often repeat, and sometimes go back."""
    time = 1_500_000_000 * SECOND
    while True:
        time += generator.choice([0, 0, 60, 60, 120]) * SECOND
        lateness = generator.choice([0] * 5 + [90]) * SECOND
        yield Record(generator.uniform(99, 101), time - lateness, closed=generator.choice(says_closed))


async def shortfalls(url, name, plan, says_closed, seed):
    """After each tick or retraction, by how many steps the store's count is below the engine's."""
    generator = random.Random(seed)
    ticks = random_ticks(generator, says_closed)
    admission, history, steps = Admission("accept"), [], Steps(plan)
    for seq in range(1, generator.randrange(6)):
        history.append(admission.check(next(ticks)))
        admission.remember(history[-1], seq)
    store, found = StreamStore(url), []
    record, _ = await store.create(NewStream.of(name, plan, history))
    with StoreClient(url) as client:
        for number in range(40):
            for logged in read_log(client, record, steps.ticks + 1, record.last_seq):
                take(steps, logged)
            found.append(record.ticks_needed - (WARMUP - steps.count))
            assert record.last_time == steps.latest_time
            if generator.random() < 0.15:
                await retract_lately(store, record, steps, generator)
            else:
                # The store stamps the last few.
                tick = next(ticks)._replace(time=None) if number > 35 else next(ticks)
                await store.append(name, record.generation, [[tick]])
            record = await store.record(name)
    await store.delete(name)
    await store.close()
    return found


async def retract_lately(store, record, steps, generator):
    correction = retraction(steps.ticks - generator.randrange(3))
    try:
        checked = check_correction(steps, correction)
    except InputError:
        return
    assert checked is None or await store.correct(record, correction, checked)


@pytest.mark.parametrize("says_closed", [[None], [False, False, True], [None, False, True]], ids=str)
@pytest.mark.parametrize("spec", [{}, {"bar": "1m"}, {"bar": "none"}, {"interval": "3m"}], ids=str)
def test_the_store_counts_the_steps_that_the_engine_makes(store, spec, says_closed):
    plan = make_plan({"model": "hmm", "warmup": WARMUP, "on_late": "accept"} | spec)
    found = {each for seed in range(6) for each in asyncio.run(shortfalls(store.url, "a", plan, says_closed, seed))}
    # With no bar yet, and ticks of one time that only sometimes say `closed`, it may count too few.
    assert min(found) == 0 if len(set(says_closed)) == 3 and not spec else found == {0}
