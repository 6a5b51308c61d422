"""The patterns over the day for a model that reads candles: that of the returns' sizes, and that of the volume."""

from dataclasses import replace

import numpy as np

from tickwise.engine.ingest.returns import Moves, to_returns
from tickwise.engine.ingest.seasonality import find_season
from tickwise.engine.ingest.units import Units
from tickwise.numerics.jit import Doubles
from tickwise.schema.extras import HIGH, LOW, OPEN, VOLUME
from tickwise.schema.tick import InputKind

# A range may hold a bad print, so it counts for no more than its own return and this many mean ones.
_WIDEST_RANGE = 5


def with_seasons_of_candles(units: Units, moves: Moves, interval: int | None) -> Units:
    observed = ~np.isnan(moves.values)
    if not observed.any():
        return units
    season = find_season(moves.spans[observed], _sizes(units.kind, moves)[observed], interval, refined=True)
    volumes = moves.extra(VOLUME.name)
    traded = volumes > 0
    volume_season = season and find_season(moves.spans[traded], volumes[traded], interval, refined=True)
    return replace(units, season=season, volume_season=volume_season)


def _sizes(kind: InputKind, moves: Moves) -> Doubles:
    """Each return's size, averaged with the size that its range suggests, which is far less noisy.

    On average a random walk's range is twice the size of its return.
    """
    sizes = np.abs(to_returns(kind, moves.before, moves.values))
    gaps, highs, lows = (to_returns(kind, moves.before, moves.extra(each.name)) for each in (OPEN, HIGH, LOW))
    # With no open, the bar is taken to start at the last close.
    ranges = np.where(np.isnan(gaps), np.maximum(highs, 0) - np.minimum(lows, 0), highs - lows)
    suggested = np.hypot(np.nan_to_num(gaps), ranges / 2)
    suggested = np.minimum(suggested, sizes + _WIDEST_RANGE * np.nanmean(sizes))
    return np.where(highs > lows, (sizes + suggested) / 2, sizes)
