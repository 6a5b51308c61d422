"""What every model must do, whatever it is a model of. `tickwise.modelling.check_model` runs these checks.

Each check takes a `Trial`, and raises ModelError if the model falls short. Its docstring says what it demands.
"""

import itertools
import json
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import orjson
from scipy import stats

from tickwise.engine.core import StreamCore
from tickwise.engine.ingest.returns import to_level
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import ModelError
from tickwise.schema.series import to_frame
from tickwise.schema.tick import read_tick
from tickwise.simulation import simulate, true_parameters
from tickwise.stream import Stream

START = 1_500_000_000
HISTORY = 300
_LENGTH = 1301
_CALIBRATION_TICKS = 3000


def timed(values: Iterable[Any], start: int = 0) -> list[dict[str, Any]]:
    """A second apart, from this tick on."""
    return [{"time": START + index, "price": value} for index, value in enumerate(values, start)]


def run(stream: Stream, ticks: Iterable[Any]) -> list[dict[str, Any]]:
    """The posteriors as plain data, each checked to be finite."""
    return _finite(stream.update(tick) for tick in ticks)


def _finite(answers: Iterable[Any]) -> list[dict[str, Any]]:
    plain = [each.model_dump() for each in answers]
    try:
        json.dumps(plain, allow_nan=False)
    except (ValueError, TypeError) as error:
        raise ModelError(f"an answer has something other than finite numbers and text: {error}") from None
    return plain


def _stream(spec: dict[str, Any], **changes: Any) -> Stream:
    return Stream(**spec | changes)


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise ModelError(otherwise)


class Trial:
    """A spec, with 1,301 values to run it on: those given, or else the model's own simulation."""

    def __init__(self, spec: dict[str, Any], values: Sequence[float] = ()) -> None:
        self.spec = spec
        self.plan = make_plan(spec)
        self.values = list(values) or [row["price"] for row in itertools.islice(simulate(self.plan), _LENGTH)]
        self.ticks = timed(self.values)

    @cached_property
    def _seed(self) -> bytes:
        return Stream(history=self.ticks[:HISTORY], **self.spec).snapshot()

    @cached_property
    def _refitting_seed(self) -> bytes:
        return _stream(self.spec, history=self.ticks[:HISTORY], refit_every=HISTORY, window=HISTORY).snapshot()

    def seeded(self, *, refits: bool = False) -> Stream:
        """A new stream that has seen the history. Seeding is slow, so it is done once."""
        return Stream.restore(self._refitting_seed if refits else self._seed)

    def all_fixed(self, **more: Any) -> Stream:
        return _stream(self.spec, fixed=true_parameters(self.plan), priors={}, **more)


def no_look_ahead(trial: Trial) -> None:
    """A posterior does not depend on later ticks."""
    first = run(trial.seeded(refits=True), trial.ticks[HISTORY:850])
    second = run(trial.seeded(refits=True), trial.ticks[HISTORY:800] + timed(trial.values[798:748:-1], 800))
    _require(first[:500] == second[:500], "the same ticks gave different posteriors")
    _require(first[500] != second[500], "different ticks gave the same posterior")


def repeatable(trial: Trial) -> None:
    """Ticks give the same posteriors singly, in a batch, beside another stream's, or when a worker catches up."""
    ticks = trial.ticks[HISTORY:]
    alone = list(map(trial.seeded().update, ticks))
    _require(trial.seeded().update_many(ticks).equals(to_frame(alone)), "a batch gave other posteriors")
    stream = trial.seeded()
    other = trial.seeded()
    for tick, expected, value in zip(ticks, alone, trial.values[::-1], strict=False):
        other.update(tick | {"price": value})
        _require(stream.update(tick) == expected, "another stream changed this one's posteriors")
    core = StreamCore.restore(trial.seeded().snapshot())
    for tick in ticks:
        if core.refit_due:
            core.refit()
        core.advance(read_tick(tick, trial.plan.settings.input), scored=tick is ticks[-1])
    caught_up, last = _finite([core.posterior, alone[-1]])
    # Only a warning that the forecasts are miscalibrated needs the scores.
    warned = all(set(caught_up["health"].pop(key)) <= set(last["health"].pop(key)) for key in ("warnings", "flags"))
    _require(warned and caught_up == last, "scoring a tick changed the later posteriors")


def restorable(trial: Trial) -> None:
    """A stream that is restored from its snapshot goes on identically, through a refit."""
    stream = trial.seeded(refits=True)
    run(stream, trial.ticks[HISTORY:500])
    restored = Stream.restore(stream.snapshot())
    _require(run(restored, trial.ticks[500:700]) == run(stream, trial.ticks[500:700]), "the posteriors differ")


def serialisable(trial: Trial) -> None:
    """The service's JSON has all that the library's posterior has, and no more."""
    stream = trial.seeded()
    last = run(stream, trial.ticks[HISTORY : HISTORY + 2])[-1]
    _require(orjson.loads(orjson.dumps(StreamCore.restore(stream.snapshot()).describe())) == last, "they differ")


def takes_any_gap(trial: Trial) -> None:
    """Gaps from nothing to a long weekend give finite posteriors."""
    times = START * 1000 + np.cumsum([0, 1, 1000, 65 * 3600_000] * 85)
    ticks = [{"time": time, "price": value} for time, value in zip(times, trial.values, strict=False)]
    run(Stream(history=ticks[:HISTORY], **trial.spec), ticks[HISTORY:])


def takes_extreme_ticks(trial: Trial) -> None:
    """The largest and smallest legal prices give finite posteriors."""
    run(trial.seeded(), timed([1e-100, 1e100, 1e100, 1e-100, 100, 100.5], HISTORY))


def takes_missing_returns(trial: Trial) -> None:
    """Returns may begin with nulls, which are not scored."""
    levels = [to_level(trial.plan.settings.input, value) for value in trial.values]
    returns = [None] * 3 + np.diff(levels).tolist()
    learnt = _stream(trial.spec, history=timed(returns[:HISTORY]), input="return")
    for stream in (learnt, trial.all_fixed(input="return")):
        unscored = [each["pit"] is None for each in run(stream, timed(returns[:20], HISTORY))]
        _require(unscored == [True] * 3 + [False] * 17, "the wrong returns were scored")


def takes_bars(trial: Trial) -> None:
    """Quotes, some of them late, give the posterior of the bars that they make."""
    mids = {0: 100, 30: 100.01, 61: 100.02, 5: 100.01, 300: 100.03, 360: 100.02}
    quotes = [{"time": START + second, "bid": mid - 0.5, "ask": mid + 0.5} for second, mid in mids.items()]
    bars = [{"time": START + second, "price": price} for second, price in {30: 100.01, 61: 100.01, 300: 100.03}.items()]
    bars[1] |= {"open": 100.02, "high": 100.02, "low": 100.01}
    posteriors = run(trial.all_fixed(interval="1m", on_late="accept"), quotes)
    _require([each["stepped"] for each in posteriors] == [False, False, True, False, True, True], "wrong bars")
    _require(posteriors[-1] == run(trial.all_fixed(), bars)[-1] | {"seq": 6, "stepped": True}, "the posteriors differ")


def smooths(trial: Trial) -> None:
    """Smoothing ends on the filtered state, and changes nothing."""
    expected = run(trial.seeded(), trial.ticks[HISTORY : HISTORY + 41])
    stream = trial.seeded()
    run(stream, trial.ticks[HISTORY : HISTORY + 40])
    smoothed = _finite(stream.smoothed(60))
    places = [[(each["seq"], each["time"]) for each in own] for own in (smoothed[20:], expected[:40])]
    _require(places[0] == places[1], "the smoothed states are of other ticks")
    found, filtered = (each["state"]["volatility"]["mean"] for each in (smoothed[-1], expected[39]))
    _require(abs(found - filtered) <= 0.15 * filtered, f"the last volatility is {found:.3g}, and not {filtered:.3g}")
    _require(run(stream, [trial.ticks[HISTORY + 40]]) == expected[40:], "it changed the next posterior")


def forecasts(trial: Trial) -> None:
    """Forecasts are finite many steps ahead, and begin with the posterior's."""
    stream = trial.seeded()
    first = _finite(stream.forecast(10))[0]
    _require(first == _finite([stream.posterior])[0]["forecast"], "the first step is not the posterior's forecast")


def calibrated(trial: Trial, *, learnt: bool = False) -> None:
    """On the model's own simulation, its PITs are uniform and its intervals cover what they claim to."""
    rows = itertools.islice(simulate(make_plan(trial.spec | {"seed": 15})), 2 * _CALIBRATION_TICKS)
    ticks = [{"time": row["time"], "price": row["price"]} for row in rows]
    history, later = ticks[:_CALIBRATION_TICKS], ticks[_CALIBRATION_TICKS:]
    steady = {
        "history": history,
        "options": {**trial.spec.get("options", {}), **trial.plan.definition.simulated_options},
    }
    stream = _stream(trial.spec, **steady) if learnt else trial.all_fixed(**steady)
    posteriors = _finite([stream.posterior]) + run(stream, later)
    pits = np.array([each["pit"] for each in posteriors[1:]])
    # Estimating parameters from as many ticks as are scored at most doubles the variance of a coverage.
    effective = len(later) / (2 if learnt else 1)
    _require(stats.kstest(pits, "uniform").statistic < 1.95 / np.sqrt(effective), "the PITs are not uniform")
    bands = [each["forecast"]["price"]["quantiles"] for each in posteriors[:-1]]
    for low, high in (("0.25", "0.75"), ("0.05", "0.95"), ("0.01", "0.99")):
        covered = np.mean([band[low] < tick["price"] < band[high] for band, tick in zip(bands, later, strict=True)])
        if any(member.continuous_time for member in trial.plan.members):
            # Its bands are for a typical gap, and only the PIT knows the gap that came.
            covered = np.mean((float(low) < pits) & (pits < float(high)))
        rate = float(high) - float(low)
        error = np.sqrt(rate * (1 - rate) / effective)
        _require(abs(covered - rate) < 3.3 * error, f"the {rate:.0%} interval covers {covered:.1%}")


CHECKS: tuple[Callable[[Trial], None], ...] = (
    takes_bars,
    calibrated,
    serialisable,
    forecasts,
    smooths,
    takes_extreme_ticks,
    takes_missing_returns,
    takes_any_gap,
    repeatable,
    restorable,
    no_look_ahead,
)
"""Those that need no fit come first, since they are quick."""
