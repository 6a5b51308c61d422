"""The offline fit: from a stretch of steps to draws of the parameters, and a report on how far to trust them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from tickwise.engine.fitting.history_checks import check_units
from tickwise.engine.fitting.preparation import prepare
from tickwise.engine.ingest.units import Units
from tickwise.engine.spec.plan import ModelPlan
from tickwise.engine.spec.registry import SAMPLERS
from tickwise.engine.tracking.states import date_jumps
from tickwise.models.data import Series
from tickwise.models.space import ParameterSpace, to_floats
from tickwise.numerics.jit import Doubles
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import equal_weights
from tickwise.offline.convergence import diagnose
from tickwise.offline.interfaces import Progress, Sample
from tickwise.offline.quick import sample_quickly
from tickwise.schema.posterior import FitReport, ParameterFit
from tickwise.schema.tick import Record

_WORST_RHAT = 1.05
_FEWEST_DRAWS = 400
_FEWEST_TO_START_FROM = 256
# A stream needs only as many draws as its population can use. These stand in for samplers that aim higher.
_FOR_STREAMS = {"mcmc": sample_quickly}

Start = tuple[ParameterSpace, Doubles]
"""Unconstrained draws from an earlier fit's population, with that fit's space."""


class Fit(NamedTuple):
    units: Units
    sample: Sample
    report: FitReport
    series: Series
    level: float


def fit_ticks(
    plan: ModelPlan,
    records: Sequence[Record],
    seq: int,
    progress: Progress,
    count: int = 0,
    sampler: str = "",
    start: Start | None = None,
) -> Fit:
    """`seq` is the stream's at that moment. `count` is the number of the last record, if that is a bar.

    With no `sampler` the fit is a seed's or a refit's: by the model's own sampler, in its quick form if it has one.
    """
    units, space, series, level, observations, warnings = prepare(plan, records, count or seq)
    method = sampler or plan.model.sampler
    draw = SAMPLERS[method] if sampler else _FOR_STREAMS.get(method, SAMPLERS[method])
    generator = Draws(plan.settings.seed, count or seq).generator(Purpose.FIT)
    carried = space.carried_from(*start) if start else None
    if carried is not None and carried.shape[1] < _FEWEST_TO_START_FROM:
        carried = None
    sample = draw(space, series, plan.particles, generator, progress, carried)
    jumps = None if sample.jumps is None else date_jumps(sample.jumps, records[-1].time)
    facts = {"method": method, "seq": seq, "observations": observations, "tick_size": units.tick_size, "jumps": jumps}
    report = _report(space, sample, warnings, facts)
    medians = {name: each.q50 for name, each in report.parameters.items()}
    report.warnings += check_units(plan, units, records[-1].value or 1.0, medians)
    report.warnings += plan.model.fit_warnings(medians, observations)
    progress(1.0)
    return Fit(units, sample, report, series, level)


def _report(space: ParameterSpace, sample: Sample, warnings: list[str], facts: dict[str, Any]) -> FitReport:
    checks = dict(zip(space.free_names, map(diagnose, sample.chains), strict=True))
    rhat = max(check[0] for check in checks.values())
    ess = min(check[1] for check in checks.values())
    converged = rhat < _WORST_RHAT and ess >= _FEWEST_DRAWS
    if not converged:
        warnings = [
            f"the fit has not converged (R-hat {rhat:.3f}, {ess:.0f} effective draws); "
            "give it more history, a simpler model or firmer priors",
            *warnings,
        ]
    theta = space.constrain(to_floats(sample.chains.reshape(space.size, -1)))
    parameters = {}
    for name, summary in space.summaries(theta, equal_weights(theta.shape[1])).items():
        own_rhat, own_ess = checks.get(name, (None, None))
        parameters[name] = ParameterFit(**summary, rhat=own_rhat, ess=own_ess)
    sizes = {"chains": sample.chains.shape[2], "draws": theta.shape[1]}
    verdict = {"rhat": rhat, "ess": ess, "converged": converged, "parameters": parameters, "warnings": warnings}
    return FitReport.model_validate({"model": space.model.name} | facts | sizes | verdict)
