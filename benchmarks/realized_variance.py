"""The realised variance of a bar that is built from ticks, beside the truth and the sum of squared returns."""

import numpy as np

from tickwise.engine.ingest.realized_variance import ThinnedPath

_BARS = 1000


def main() -> None:
    generator = np.random.default_rng(0)
    print("| ticks in a bar | half the spread, in sds of a tick's move | squared returns | Tickwise | its sd |")
    for ticks, half_spread in ((20, 0), (20, 1), (100, 0), (100, 3), (1000, 3), (20, 10)):
        shape = (_BARS, ticks)
        bars = generator.normal(size=shape).cumsum(axis=1) + half_spread * generator.choice([-1, 1], shape)
        squares = np.mean(np.diff(bars) ** 2)
        ratios = np.array([_variance(levels) for levels in bars.tolist()]) / (ticks - 1)
        print(f"| {ticks:,} | {half_spread} | {squares:.1f} | {ratios.mean():.2f} | {ratios.std():.2f} |")


def _variance(levels: list[float]) -> float | None:
    path = ThinnedPath()
    for level in levels:
        path = path.then(level)
    return path.variance()


if __name__ == "__main__":
    main()
