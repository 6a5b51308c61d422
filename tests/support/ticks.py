from tests.support.references import ELLIS, simulate_prices
from tickwise import Stream

QUICK = {"fixed": ELLIS, "particles": 64}
"""A spec that needs no seeding."""


def timed_ticks(count, seed=0):
    prices = simulate_prices(count, seed)
    return [{"time": 1_500_000_000 + 60 * index, "price": price} for index, price in enumerate(prices)]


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
    stream = service.create("SPX", history=ticks[:300])
    with service.websocket() as client:
        client.subscribe("SPX", after={"SPX": 300})
        stream.post(ticks[300])
        assert client.posteriors(1) == [stream.get("/posterior").json()]
    assert anonymous([stream.get("/posterior").json()]) == library_posteriors(ticks, 300)
