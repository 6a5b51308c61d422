"""A log variance with a fast factor and a slow one, each driven by a damped shock.

Only the fast factor answers the shock's sign. If the slow one did too, an error in the variance could feed on itself.
"""

import math
from typing import Any

import numpy as np

from tickwise.models.garch import kernels, two_factor_tick
from tickwise.models.garch.classic import DRIFT, freedom, skew
from tickwise.models.garch.model import KnownVariance
from tickwise.models.interfaces.compiled import CompiledModel
from tickwise.models.parameter import ModelParameter
from tickwise.numerics.jit import Floats
from tickwise.numerics.mixture import Family
from tickwise.numerics.stepwise import Stepwise
from tickwise.schema.priors import Beta, LogNormal, Normal


def _answer(factor: str, example: float) -> ModelParameter:
    description = f"How far a shock's size moves the {factor} factor."
    return ModelParameter(f"{factor}_alpha", description, LogNormal(mu=-3.6, sigma=0.8), example, 0.0, 1.0)


def _persistence(factor: str, prior: Beta, example: float) -> ModelParameter:
    return ModelParameter(f"{factor}_beta", f"The persistence of the {factor} factor.", prior, example, 0.0, 0.9999)


class TwoFactor(CompiledModel, KnownVariance):
    name = "two-factor"
    description = "A fast and a slow volatility factor that follow the earlier returns, with skewed t noise."
    kind = kernels.TWO_FACTOR
    tick_kernels = two_factor_tick.KERNELS
    layout = np.array([kind], np.int32)
    forecast_family = Family.TWO_PIECE_T
    constraint = "fast_beta is at most slow_beta"
    # In the order of a rule's rows.
    parameters: tuple[ModelParameter, ...] = (
        DRIFT,
        ModelParameter(
            "level",
            "The log variance with both factors at 0.",
            Normal(mean=0, sd=0.8),
            round(math.log(1e-4), 2),
            is_log_variance=True,
        ),
        _answer("fast", 0.03),
        ModelParameter(
            "gamma", "How far the shock itself moves the fast factor.", Normal(mean=-0.03, sd=0.08), -0.1, -1, 1
        ),
        _persistence("fast", Beta(a=16, b=2), 0.9),
        ModelParameter("ar", "The next mean's answer to the shock, in sd.", Normal(mean=0, sd=0.05), 0.02, -0.9, 0.9),
        _answer("slow", 0.02),
        _persistence("slow", Beta(a=180, b=1.5), 0.99),
        freedom("nu"),
        skew("skew"),
    )

    def rule(self, theta: Floats) -> Floats:
        return theta[: kernels.RULE_ROWS]

    def terms(self, theta: Floats) -> Floats:
        return kernels.terms_of(theta[-2], theta[-1])

    def name_state(self, volatility: dict[str, Stepwise], others: Stepwise) -> dict[str, Any]:
        return {"volatility": volatility}
