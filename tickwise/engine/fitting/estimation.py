"""Maximum likelihood on a stretch of ticks, reported in the user's units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tickwise.engine.fitting.history_checks import check_units
from tickwise.engine.fitting.preparation import prepare
from tickwise.engine.spec.plan import ModelPlan
from tickwise.errors import FitError
from tickwise.models.data import Series
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.summaries import NORMAL_Q95
from tickwise.offline.em import Estimate, estimate
from tickwise.offline.filter_bank import FilterBank
from tickwise.offline.interfaces import Progress
from tickwise.schema.posterior import EstimateReport, ParameterEstimate
from tickwise.schema.tick import Record

_PARTICLES = 4096
_NUDGE = 1e-6


def estimate_ticks(plan: ModelPlan, records: Sequence[Record], progress: Progress) -> EstimateReport:
    units, space, series, _, observations, warnings = prepare(plan, records, len(records))
    if observations <= space.size:
        raise FitError(f"maximum likelihood needs more returns than its {space.size} parameters; got {observations}")
    found = estimate(space, series, Draws(plan.settings.seed, len(records)).generator(Purpose.FIT), progress)
    log_likelihood = found.log_likelihood - observations * math.log(units.scale)
    held = {name: _with_error(value, 0.0, value, value) for name, value in plan.fixed.items()}
    parameters = held | _free_parameters(space, found)
    values = {name: each.estimate for name, each in parameters.items()}
    report = EstimateReport(
        model=plan.model.name,
        observations=observations,
        tick_size=units.tick_size,
        iterations=found.iterations,
        converged=found.converged,
        log_likelihood=log_likelihood,
        aic=2 * space.size - 2 * log_likelihood,
        bic=space.size * math.log(observations) - 2 * log_likelihood,
        **_forecast_errors(space, series, found.free, plan.settings.seed),
        parameters={each.name: parameters[each.name] for each in plan.model.parameters},
        warnings=_doubts(found, parameters) + warnings + check_units(plan, units, records[-1].value or 1.0, values),
    )
    progress(1.0)
    return report


def _with_error(value: float, error: float, low: float, high: float) -> ParameterEstimate:
    sd, q05, q95 = (None, None, None) if math.isnan(error) else (error, low, high)
    return ParameterEstimate(estimate=value, standard_error=sd, mean=value, sd=sd, q05=q05, q50=value, q95=q95)


def _free_parameters(space: ParameterSpace, found: Estimate) -> dict[str, ParameterEstimate]:
    """Standard errors by the delta method. Intervals are mapped from the unconstrained scale, so they stay in range."""
    point = found.free[:, None]
    named = {}
    values = space.in_user_units(point)
    slopes = (space.in_user_units(point + _NUDGE * np.eye(space.size)) - values) / _NUDGE
    for row, name in enumerate(space.free_names):
        along = found.covariance @ slopes[row]
        error = math.sqrt(max(slopes[row] @ along, 1e-300))
        ends = space.in_user_units(point + np.outer(along / error, [-NORMAL_Q95, NORMAL_Q95]))[row]
        named[name] = _with_error(values[row, 0], error if found.covariance[row, row] else math.nan, *ends)
    return named


def _doubts(found: Estimate, parameters: dict[str, ParameterEstimate]) -> list[str]:
    doubts = [] if found.converged else ["the estimate was still moving when the iterations ran out"]
    if loose := [name for name, each in parameters.items() if each.standard_error is None]:
        doubts.append(
            f"there is no standard error for {', '.join(loose)}: it is at a bound, or the data say too little"
        )
    return doubts


def _forecast_errors(space: ParameterSpace, series: Series, free: Doubles, seed: int) -> dict[str, Any]:
    """The one-step forecast of the variance, against the squared distance of the return from the forecast mean."""
    assert isinstance(space.model, DrawnModel)
    model = space.model.drawn()
    pairs = []
    bank = FilterBank.start(model, space.constrain(to_floats(free[:, None])), _PARTICLES, Draws(seed, 0))
    for seq, observation in series.steps():
        if not math.isnan(observation.value):
            law = model.predict(bank.theta, bank.state, bank.weights[0], Draws(seed, seq)).distribution
            pairs.append(
                (law.sd**2, (observation.value - law.mean) ** 2, abs(observation.value) > observation.half_width)
            )
        bank = bank.step(model, observation, Draws(seed, seq))
    forecasts, squares, moved = np.transpose(pairs)
    errors = np.abs(forecasts - squares)
    counted = (moved > 0) & (squares > 0)
    return {
        "mse": min(float(np.mean(errors**2)) * space.scale**2 * space.scale**2, 1e300),
        "mae": float(errors.mean()) * space.scale**2,
        "mape": float(np.mean(errors[counted] / squares[counted])) if counted.any() else None,
    }
