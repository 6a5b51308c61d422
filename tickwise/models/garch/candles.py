"""`two-factor`, with each bar's size taken mostly from its range or its realised variance, and a term for its volume.

Those only steer the variance. The likelihood is of the returns alone, so a measure gets as much weight as it earns by
forecasting them.
"""

from dataclasses import replace

from tickwise.models.data import Series
from tickwise.models.garch import candle_kernels, kernels
from tickwise.models.garch.two_factor import TwoFactor
from tickwise.models.parameter import ModelParameter
from tickwise.numerics.jit import Doubles, Floats
from tickwise.numerics.random import Draws
from tickwise.schema.extras import CANDLE
from tickwise.schema.priors import Beta, LogNormal, Normal, Prior

# Firmer than `two-factor`'s. Returns say little of these, and with their long tails a fit takes twice as many draws.
_PRIORS: dict[str, Prior] = {
    "level": Normal(mean=0, sd=0.6),
    "fast_alpha": LogNormal(mu=-3.5, sigma=0.45),
    "fast_beta": Beta(a=24, b=3),
    "slow_alpha": LogNormal(mu=-3.4, sigma=0.45),
    "slow_beta": Beta(a=450, b=3),
}
_SHARED_PARAMETERS = [replace(each, prior=_PRIORS.get(each.name, each.prior)) for each in TwoFactor.parameters]
_OWN_PARAMETERS = (
    ModelParameter(
        "measure_weight",
        "The share of a bar's size that comes from its range or realised variance, and not from its return.",
        Beta(a=10, b=2.5),
        0.85,
        0.0,
        1.0,
    ),
    ModelParameter(
        "measure_scale",
        "What the range's estimate, or the realised variance, is multiplied by to match the return's variance.",
        LogNormal(mu=0.3, sigma=0.5),
        1.3,
        low=0.0,
    ),
    ModelParameter(
        "volume_weight",
        "How far the log of an unusual volume moves the next log variance.",
        Normal(mean=0.08, sd=0.13),
        0.1,
        -2.0,
        2.0,
    ),
)


class TwoFactorCandles(TwoFactor):
    name = "two-factor-candles"
    description = "Two volatility factors that follow each bar's range, realised variance and volume, and its return."
    extras = CANDLE
    state_rows = candle_kernels.STATE_ROWS
    tick_kernels = TwoFactor.tick_kernels._replace(step=candle_kernels.step, look_ahead=candle_kernels.step)
    # The kernels that it shares find the rule in the first rows, and the noise in the last two.
    parameters = (*_SHARED_PARAMETERS[: kernels.RULE_ROWS], *_OWN_PARAMETERS, *_SHARED_PARAMETERS[kernels.RULE_ROWS :])

    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        return candle_kernels.first_state(theta)

    def filter_series(self, theta: Floats, series: Series) -> tuple[Floats, Doubles]:
        start = candle_kernels.first_state(theta)
        return candle_kernels.forward(theta, start, series.values, series.half_widths, series.extras)

    def after_shocks(self, theta: Floats, state: Floats, shocks: Floats) -> Floats:
        """Coming ranges and volumes are unknown, so a path goes on as a stream of closes would."""
        return candle_kernels.after_shocks(theta, state, shocks)
