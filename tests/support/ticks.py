import numpy as np

from tests.support.processes import bearer
from tests.support.references import ELLIS, simulate_prices
from tickwise import Stream
from tickwise.engine.fitting.preparation import prepare
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.tick import Record

QUICK = {"model": "hmm", "fixed": ELLIS, "particles": 64}
"""A spec that needs no seeding."""


def timed_ticks(count, seed=0):
    prices = simulate_prices(count, seed)
    return [{"time": 1_500_000_000 + 60 * index, "price": price} for index, price in enumerate(prices)]


def with_ids(ticks):
    return [tick | {"id": index} for index, tick in enumerate(ticks)]


def as_they_form(ticks):
    """Each as an exchange might send it: forming, and then in turn closed, closed and revised, or never closed."""
    sent = []
    for index, tick in enumerate(ticks):
        early = tick | {"price": 1.002 * tick["price"]}
        endings = [[tick | {"closed": True}], [early | {"closed": True}, tick], [tick | {"closed": False}]]
        sent += [early | {"closed": False}, *endings[index % 3]]
    return sent


def as_csv(ticks):
    return "time,price\n" + "".join(f"{tick['time']},{tick['price']!r}\n" for tick in ticks)


def anonymous(posteriors):
    """Without the two keys that say where a posterior was made."""
    return [{key: value for key, value in each.items() if key not in ("stream", "generation")} for each in posteriors]


def library_posteriors(ticks, history=0, **spec):
    stream = Stream(history=ticks[:history], **spec)
    return anonymous(stream.update(tick).model_dump() for tick in ticks[history:])


def check_main_job(service):
    """Seeds a stream, posts a tick, and sees the library's posterior by HTTP and by websocket."""
    ticks = timed_ticks(301)
    stream = service.create("SPX", model="hmm", history=ticks[:300])
    with service.websocket(additional_headers=bearer(service.key)) as client:
        client.subscribe("SPX", after={"SPX": 300})
        stream.post(ticks[300])
        assert client.posteriors(1) == [stream.get("/posterior").json()]
    assert anonymous([stream.get("/posterior").json()]) == library_posteriors(ticks, 300, model="hmm")


def prepared(returns, **spec):
    """The plan for a series of returns, and the problem that the offline algorithms see."""
    plan = make_plan({"model": "hmm", "input": "return", "tick_size": 0} | spec)
    return plan, prepare(plan, records_of(returns), len(returns))


def records_of(returns):
    return [Record(None if np.isnan(value) else float(value)) for value in returns]


def run_returns(returns, **spec):
    stream = Stream(input="return", **{"model": "hmm"} | spec)
    return stream, [stream.update(None if np.isnan(value) else value) for value in returns]
