"""Candles as an exchange sends them, and what of a posterior does not depend on how they came."""

import numpy as np

from tests.support.references import ELLIS

START = 1_600_000_000 // 86_400 * 86_400
HOUR = 3600
_HELD = {name: value for name, value in ELLIS.items() if name != "sigma_1"}
FITTED = {"model": "hmm", "fixed": _HELD, "particles": 64, "warmup": 60, "window": 80, "refit_every": 15}
"""It has seeds and refits, and they are quick."""


def hourly_candles(count, seed=0):
    generator = np.random.default_rng(seed)
    sizes = 0.01 * np.exp(0.5 * np.sin(np.arange(count) / 25))
    paths = 100 * np.exp(np.cumsum(generator.standard_normal((count, 6)) * sizes[:, None] / 6**0.5)).reshape(count, 6)
    opens = [100.0, *paths[:-1, -1].tolist()]
    return [
        {
            "time": START + HOUR * index,
            "open": opens[index],
            "high": max(opens[index], *path),
            "low": min(opens[index], *path),
            "price": path[-1],
            "volume": 1000 * float(sizes[index]),
        }
        for index, path in enumerate(paths.tolist())
    ]


def version_of(candle, share):
    """The candle when this share of it had formed."""
    price = candle["open"] + share * (candle["price"] - candle["open"])
    prices = candle["open"], price
    return candle | {"price": price, "high": max(prices), "low": min(prices), "volume": share * candle["volume"]}


def numbers(posterior):
    """All but the keys that count ticks, or say what the latest one did."""
    dumped = posterior.model_dump(exclude={"seq", "stepped", "revises", "corrects"})
    del dumped["health"]["fit_seq"]
    return dumped


def state_of(stream):
    """What a stream says, by every route, less its seqs."""
    smoothed = [each.model_dump(exclude={"seq"}) for each in stream.smoothed(3)]
    held = [each.model_dump(exclude={"seq"}) for each in stream.ticks()]
    return numbers(stream.posterior), stream.diagnostics().model_dump(exclude={"seq"}), smoothed, held
