"""Many ticks in compiled code give what single ticks give, bit for bit."""

import numpy as np
import orjson
import pytest

from tests.support.references import simulate_prices
from tests.support.walks import walked_candles, wandering_sds, without
from tickwise import Stream, to_frame
from tickwise.engine.blocks import joined_columns
from tickwise.engine.core import StreamCore
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.fields import EVERYTHING, Fields
from tickwise.schema.tick import read_ticks
from tickwise.simulation import true_parameters
from tickwise.stream import apply_ticks

HISTORY = 300
START = 1_600_000_000 // 86_400 * 86_400
SV = ["sv", "sv-t", "sv-ged", "sv-mixture", "svj", "mssv", "sv-leverage"]


def hourly_ticks(count=620):
    """Seven bars a day on a coarse grid, with a crash, a rebase, ids and a late tick."""
    prices = np.array(simulate_prices(count, seed=5))
    prices[400:] /= 3
    ticks = [
        {"time": START + index // 7 * 86_400 + index % 7 * 3600, "price": round(price, 1)}
        for index, price in enumerate(prices.tolist())
    ]
    ticks[350]["rebase"] = True
    ticks[450] = ticks[451] = ticks[450] | {"id": "twice"}
    ticks[470]["time"] = START
    return ticks


def returns_with_holes():
    returns = np.diff(np.log(simulate_prices(621, seed=6))).tolist()
    return [None if index % 97 == 0 else value for index, value in enumerate(returns)]


def patchy_candles():
    ticks = walked_candles(wandering_sds(620, seed=8), seed=8, realized=True)
    lacking = [(), ("open",), ("high", "realized_variance"), ("volume",), ("realized_variance",)]
    return [without([tick], *lacking[index % 5])[0] for index, tick in enumerate(ticks)]


def fixed(model):
    return {"model": model, "fixed": true_parameters(make_plan({"model": model}))}


CASES = {
    "auto": ({"on_late": "accept", "refit_every": 170}, hourly_ticks()),
    "hmm": ({"model": "hmm", "input": "return", "refit_every": 70, "quantiles": [0.3, 0.999]}, returns_with_holes()),
    "two-factor": ({"model": "two-factor", "refit_every": 0}, simulate_prices(620, seed=7)),
    "two-factor-candles": (
        {"model": "two-factor-candles", "refit_every": 0, "fixed": fixed("two-factor")["fixed"]},
        patchy_candles(),
    ),
    **{model: (fixed(model) | {"on_late": "accept"}, hourly_ticks()) for model in SV},
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """A seeded stream's snapshot, its later ticks, and the stream after them with each one's answer."""
    spec, ticks = CASES[request.param]
    stream = Stream(history=ticks[:HISTORY], name='50%b, "x"', particles=256, **spec)
    seeded = stream.snapshot()
    records = read_ticks(ticks[HISTORY:], spec.get("input", "price"), "ticks")
    return seeded, records, stream, [stream.update(record) for record in records]


def test_a_batch_has_the_frame_of_single_ticks_and_leaves_the_same_stream(case):
    seeded, records, after, answers = case
    stream = Stream.restore(seeded)
    assert stream.update_many(records).equals(to_frame(answers))
    assert stream.snapshot() == after.snapshot()
    assert stream.posterior == after.posterior


def test_most_ticks_are_taken_in_stretches_whose_json_is_that_of_single_ticks(case):
    seeded, records, _, answers = case
    blocks = [block for _, block in apply_ticks(Stream.restore(seeded), records)]
    assert [text for block in blocks for text in block.json_texts()] == [
        orjson.dumps(each.model_dump()) for each in answers
    ]
    assert sum(block.ticks for block in blocks if block.ticks > 1) > 0.8 * len(records)


@pytest.mark.parametrize("names", [["pit"], ["forecast.value_at_risk", "state.volatility.mean"], ["health", "models"]])
def test_the_fields_that_are_asked_for_do_not_change_their_numbers(case, names):
    seeded, records, _, answers = case
    records = records[:40]
    fields = Fields(["seq", *names])
    _, columns = joined_columns(apply_ticks(Stream.restore(seeded), records, fields), fields)
    _, whole = joined_columns(apply_ticks(Stream.restore(seeded), records), EVERYTHING)
    assert len(columns) > 1 and columns == {name: whole[name] for name in whole if fields.selects(name)}
    assert columns["seq"] == [each.seq for each in answers[:40]]


@pytest.mark.parametrize("scored", [False, True])
def test_catching_up_leaves_the_stream_that_single_ticks_leave(case, scored):
    """No refit is run, so the schedule is also seen to agree while one is overdue."""
    seeded, records, _, _ = case
    records = [record for record in records if record.time != START * 10**9]
    singly = StreamCore.restore(seeded)
    for record in records:
        singly.advance(record, scored=scored)
    core = StreamCore.restore(seeded)
    core.catch_up(records, scored=scored)
    assert core.snapshot() == singly.snapshot()
    assert core.describe() == singly.describe()
