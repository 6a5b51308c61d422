"""When `auto` takes the member that reads candles, and how that member sees the time of day."""

import numpy as np
import pandas as pd
import pytest

from tests.support.walks import closes_of, walked_candles, without
from tickwise import Stream
from tickwise.engine.ensemble.members import kind_of_data
from tickwise.engine.fitting.preparation import prepare
from tickwise.engine.ingest.market_clock import find_zone
from tickwise.engine.spec.planning import make_plan
from tickwise.precompile import Kernels
from tickwise.schema.tick import read_ticks
from tickwise.simulation import true_parameters

MEMBER = "two-factor-candles"
FOR_BARS = ["hmm", "two-factor", "svj"]
CANDLES = walked_candles(np.full(100, 0.01), seed=0, realized=True)
EVEN, UNEVEN = [60], [0.2, 3, 0.01, 1, 9]
ALL_FIXED = {data: true_parameters(make_plan({"options": {"data": data}})) for data in ("bars", "candles")}


def only(*names):
    return [{name: tick[name] for name in ("price", *names)} for tick in CANDLES]


@pytest.mark.parametrize(
    ("ticks", "gaps", "spec", "expected"),
    [
        (only("high", "low"), EVEN, {}, "candles"),
        (only("high", "low"), UNEVEN, {}, "candles"),
        (only("realized_variance"), EVEN, {}, "candles"),
        (only("volume"), EVEN, {}, "candles"),
        (only("volume"), UNEVEN, {}, "ticks"),
        (only("open", "high"), EVEN, {}, "bars"),
        (only()[:70] + CANDLES[70:], EVEN, {}, "candles"),
        (only()[:97] + CANDLES[97:], EVEN, {}, "bars"),
        (CANDLES[:10], EVEN, {}, "candles"),
        ([tick | {"high": tick["price"], "low": tick["price"], "volume": 0} for tick in only()], EVEN, {}, "bars"),
        ([tick | {"high": 2, "low": 1} for tick in only()], EVEN, {}, "bars"),
        (CANDLES, EVEN, {"options": {"data": "bars"}}, "bars"),
        (only(), EVEN, {"options": {"data": "candles"}}, "candles"),
    ],
)
def test_what_the_history_measures_chooses_the_members(ticks, gaps, spec, expected):
    times = 1_600_000_000 + np.cumsum(np.resize(gaps, len(ticks)))
    records = read_ticks(
        [tick | {"time": time} for tick, time in zip(ticks, times.tolist(), strict=False)], "price", ""
    )
    assert kind_of_data(make_plan(spec), records) == expected


def test_a_spec_that_fixes_the_members_for_bars_is_live_at_once_and_reads_only_closes():
    streams = [Stream(fixed=ALL_FIXED["bars"], particles=64) for _ in range(2)]
    frames = [stream.update_many(ticks) for stream, ticks in zip(streams, (CANDLES, closes_of(CANDLES)), strict=True)]
    assert list(streams[0].posterior.models) == FOR_BARS and len(frames[0]) == len(CANDLES)
    assert frames[0].drop(columns="generation").equals(frames[1].drop(columns="generation"))


def test_a_spec_that_fixes_the_members_for_candles_is_live_at_once_with_them_all():
    stream = Stream(fixed=ALL_FIXED["candles"], particles=64)
    assert list(stream.update(CANDLES[0]).models) == [*FOR_BARS, MEMBER]
    plan = make_plan({})
    assert [each.model for each in Kernels.needed_by(plan, stream.snapshot())] == ["auto", MEMBER]
    assert [each.model for each in Kernels.needed_by(plan, None)] == ["auto"]


def test_a_stream_with_an_interval_learns_from_the_candles_that_it_builds():
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.001, 2604).cumsum())
    ticks = [{"time": 1_600_000_020 + 10 * place, "price": price} for place, price in enumerate(prices.tolist())]
    fixed = {name: value for name, value in ALL_FIXED["bars"].items() if name != "hmm.nu_1"}
    seeded = Stream(history=ticks[:-12], interval="1m", fixed=fixed, particles=256).snapshot()
    # Ticks 0, 6, 12 and so on are never a bar's last, so these have the same closes.
    jagged = [
        tick | {"price": tick["price"] * 1.005} if place % 6 == 0 else tick for place, tick in enumerate(ticks[-12:])
    ]
    usual, wider = (Stream.restore(seeded).update_many(later).iloc[-1] for later in (ticks[-12:], jagged))
    assert wider["price"] == usual["price"] and wider["forecast.return.sd"] > 1.05 * usual["forecast.return.sd"]
    assert usual[f"models.{MEMBER}.weight"] > 0.5


@pytest.mark.parametrize(
    ("zone", "expected"),
    [
        ("America/Chicago", "America/New_York"),
        ("Europe/Berlin", "Europe/London"),
        ("Australia/Sydney", "Australia/Sydney"),
        ("Asia/Tokyo", None),
    ],
)
def test_a_market_s_openings_show_its_changes_of_clock(zone, expected):
    openings = pd.bdate_range("2021-01-04 09:00", "2021-06-01 09:00", tz=zone, normalize=False)
    assert find_zone(openings.as_unit("s").asi8) == expected


HOURLY_SDS = np.array([4.0, 2.0, 1.0, 0.5, 0.5, 1.0, 2.0]) / 1000
HOURLY_VOLUMES = np.array([3.0, 2.0, 1.0, 1.0, 1.0, 2.0, 5.0])


def new_york_candles():
    """Seven a day, from September to April, so through two changes of clock."""
    days = pd.bdate_range("2020-09-01", "2021-04-30")
    times = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in days for hour in range(9, 16)])
    seconds = times.tz_localize("America/New_York").as_unit("s").asi8.tolist()
    ticks = without(walked_candles(np.tile(HOURLY_SDS, len(days)), seed=0), "volume")
    volumes = np.tile(HOURLY_VOLUMES, len(days)) * np.random.default_rng(0).lognormal(0, 0.1, len(ticks))
    return [tick | {"time": time, "volume": own} for tick, time, own in zip(ticks, seconds, volumes, strict=True)]


def test_the_time_of_day_is_divided_out_of_ranges_and_volumes():
    records = read_ticks(new_york_candles(), "price", "ticks")
    series = prepare(make_plan({}).line_ups["candles"][MEMBER], records, len(records)).series
    _, highs, lows, volumes, _ = series.extras[6:].T
    for measured, within in ((highs - lows, 0.12), (volumes, 0.05)):
        by_hour = measured.reshape(-1, 7).mean(axis=0)
        assert by_hour / by_hour.mean() == pytest.approx(1, abs=within)


def test_forecasts_keep_to_the_time_of_day_through_a_change_of_clock_and_a_restore():
    ticks = new_york_candles()
    history = 7 * 130
    stream = Stream(history=ticks[:history], fixed=ALL_FIXED["bars"], options={"data": "candles"}, refit_every=0)
    restored = Stream.restore(stream.snapshot())
    frame = stream.update_many(ticks[history:])
    assert restored.update_many(ticks[history:]).equals(frame)
    # The last 30 days are all in summer time, which the history ended before. A row forecasts the next.
    foreseen = frame["forecast.return.sd"].to_numpy()[-211:-1].reshape(-1, 7)
    assert np.median(foreseen, axis=0) == pytest.approx(HOURLY_SDS, rel=0.2)
