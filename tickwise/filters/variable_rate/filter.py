"""The filter of Murphy's report, with the resampling of Fearnhead and Clifford, "On-line Inference for Hidden Markov
Models via Particle Filters", which never holds two copies of one history."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tickwise.filters.base import LOG_OF_NOTHING, SKIPPED, Arrays, Filter, StepReport, check_arrays
from tickwise.filters.variable_rate import cloud, reading
from tickwise.filters.variable_rate.step import advance
from tickwise.models.base import Observation, Prediction
from tickwise.models.jump_diffusion import activity, dynamics
from tickwise.models.jump_diffusion import layout as at
from tickwise.models.jump_diffusion.events import list_jumps
from tickwise.models.jump_diffusion.model import JumpDiffusion
from tickwise.numerics.jit import Doubles, kernel
from tickwise.numerics.mixture import Mixture
from tickwise.numerics.normal_mixture import log_normal_cell
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import equal_weights, largest_power, reweight, systematic
from tickwise.numerics.summaries import as_summary, summarise_positive
from tickwise.schema.validation import StrictModel

_PARTICLES_IN_GROUP = 16


class VariableRateOptions(StrictModel):
    pass


class Histories(NamedTuple):
    """Never changed in place."""

    free: Doubles
    """The unconstrained parameters, with a column for each group."""
    thetas: Doubles
    """The same on their natural scale, with a row for each group."""
    weights: Doubles
    groups: Doubles
    gauge: Doubles
    shape: Doubles
    """See `cloud.shape_of`."""
    half_width: float = 0.0
    """Of the latest tick's cell."""


class VariableRate(Filter[Histories]):
    name = "variable-rate"
    Options = VariableRateOptions
    particles = 512
    model: JumpDiffusion

    def _sizes(self, particles: int) -> tuple[int, int]:
        """How many groups, and how many particles in each. With nothing to learn, all share one set of parameters."""
        groups = max(particles // _PARTICLES_IN_GROUP, 2) if self.space.size else 1
        return groups, particles // groups

    def _thetas(self, free: Doubles) -> Doubles:
        return np.ascontiguousarray(self.space.constrain_exactly(free).T)

    def start(self, free: Any, state: Any) -> Histories:
        """A column of `state` is a particle and then the gauge."""
        (count, size), draws = self._sizes(free.shape[1]), free.astype(np.float64)
        groups = state[: at.PARTICLE_LENGTH, : count * size].T.reshape(count, size, -1).copy()
        groups[:, :, at.WEIGHT] = 1 / size
        chosen, shape = draws[:, : count * size : size], np.empty((1, 0))
        if self.space.size:
            shape = cloud.shape_of(draws, self.space.sample_prior(np.random.default_rng(0), 4096).std(axis=1))
            chosen = self._redraw(chosen, draws.mean(axis=1), cloud.root_of(shape, 1), Draws(0, 0))
        gauge = state[at.PARTICLE_LENGTH :, 0].copy()
        return Histories(chosen, self._thetas(chosen), np.full(count, 1 / count), groups, gauge, shape)

    def start_fixed(self, particles: int, draws: Draws) -> Histories:
        free = np.empty((0, 1))
        thetas = self._thetas(free)
        groups = _at_observation(thetas, particles)
        return Histories(free, thetas, np.ones(1), groups, activity.new_gauge(), np.empty((1, 0)))

    def to_arrays(self, population: Histories) -> Arrays:
        groups = population.groups.copy()
        # The places beyond a particle's last mark were never written.
        groups[np.arange(at.PARTICLE_LENGTH) >= at.FIRST_MARK + at.MARK_LENGTH * groups[:, :, at.MARK_COUNT, None]] = 0
        arrays = {name: getattr(population, name) for name in ("free", "weights", "gauge", "shape")}
        return arrays | {"groups": groups, "half_width": np.array([population.half_width])}

    def from_arrays(self, arrays: Arrays, particles: int) -> Histories:
        (count, size), free = self._sizes(particles), self.space.size
        shapes = {"free": (free, count), "weights": (count,), "groups": (count, size, at.PARTICLE_LENGTH)}
        check_arrays(arrays, np.float64, shapes | {"gauge": (activity.GAUGE_LENGTH,), "shape": (free + 1, free)})
        fields: dict[str, Any] = arrays | {"half_width": float(arrays["half_width"][0])}
        return Histories(thetas=self._thetas(arrays["free"]), **fields)

    def step(self, population: Histories, observation: Observation, draws: Draws) -> tuple[Histories, StepReport]:
        free, thetas, weights, groups, gauge, shape, _ = population
        forecast = self._forecast_for(population, observation.gap)
        gauge, row = _tabulate_one(gauge, self.model.active, *observation)
        uniforms = draws.uniforms(Purpose.JUMPS, len(groups) * 4 * groups.shape[1]).reshape(len(groups), 4, -1)
        groups, log_likelihoods = advance(thetas, groups, row, uniforms, *draws)
        weights, log_predictive, effective_groups, ess = _reweight_groups(weights, log_likelihoods, groups)
        if not math.isfinite(log_predictive):
            restarted = population._replace(groups=_at_observation(thetas, groups.shape[1]), gauge=gauge)
            return restarted, StepReport(LOG_OF_NOTHING, 1.0, (SKIPPED,))
        population = Histories(free, thetas, weights, groups, gauge, shape, observation.half_width)
        if effective_groups < len(groups) / 2:
            population = self._renew(population, draws)
        if observation.half_width and not math.isnan(observation.value):
            # The weights treat rounding as normal noise, but a tick on a grid is scored by its cell's probability.
            log_predictive = log_normal_cell(forecast.components, observation.value, observation.half_width)
        return population, StepReport(log_predictive, ess, forecast=forecast)

    def _renew(self, population: Histories, draws: Draws) -> Histories:
        """Resamples the groups and redraws their parameters."""
        free, _, weights, groups, gauge, shape, half_width = population
        count, equal = len(groups), equal_weights(len(groups))
        # One group may owe its weight to having held the right jump, which says little about its parameters.
        logs = np.log(np.maximum(weights, 1e-300)).astype(np.float32)
        tempered = reweight(equal, logs, largest_power(equal, logs, count / 3))
        mean = np.einsum("in,n->i", free, tempered.weights / tempered.weights.sum(dtype=float) if tempered else weights)
        ancestors = systematic(weights.astype(np.float32), draws.uniform(Purpose.RESAMPLE))
        root = cloud.root_of(shape, gauge[activity.SEEN] / gauge[activity.FITTED])
        free = self._redraw(free[:, ancestors], mean, root, draws)
        return Histories(
            free, self._thetas(free), np.full(count, 1 / count), groups[ancestors], gauge, shape, half_width
        )

    def _redraw(self, ancestors: Doubles, mean: Doubles, root: Doubles, draws: Draws) -> Doubles:
        normals = draws.normals(Purpose.JITTER, *ancestors.shape).astype(np.float64)
        return np.ascontiguousarray(cloud.redraw(ancestors, mean, root, normals))

    def predict(self, population: Histories, draws: Draws) -> Prediction:
        return Prediction(self._forecast_for(population, None))

    def _forecast_for(self, population: Histories, gap: float | None) -> Mixture:
        typical, actual, _ = reading.spans_ahead(population.gauge, self.model.active, gap or 0.0)
        return self._predict(population, typical if gap is None else actual)

    def predict_ahead(
        self, population: Histories, draws: Draws, steps: int, horizon: float | None
    ) -> Iterator[Prediction]:
        typical, _, whole = reading.spans_ahead(population.gauge, self.model.active, horizon or 0.0)
        each = typical if horizon is None else whole / steps
        return (Prediction(self._predict(population, each * step)) for step in range(1, steps + 1))

    def _predict(self, population: Histories, span: float) -> Mixture:
        _, thetas, weights, groups, gauge, *_ = population
        return Mixture(*reading.predict_move(thetas, groups, weights, gauge, self.model.active, span), symmetric=False)

    def describe(self, population: Histories) -> dict[str, Any]:
        _, thetas, weights, groups, gauge, _, half_width = population
        scale, time_scale = self.space.scale, self.space.time_scale
        summaries, jump, outlier, table = reading.read_state(groups, weights)
        sds, tempo = reading.read_pace(thetas, gauge, self.model.active, half_width)
        rows = (
            summaries[0] * scale,
            summaries[1] * (scale * tempo / time_scale),
            summarise_positive(sds, weights)[0] * scale,
        )
        value, trend, volatility = (as_summary(*row.tolist()) for row in rows)
        state = {"value": value, "trend": trend, "volatility": volatility, "jump_probability": jump}
        state |= {"outlier_probability": outlier, "jumps": list_jumps(table, scale, time_scale, tempo)}
        return {
            "state": state,
            "parameters": self.space.name_summaries(summarise_positive(thetas.T[self.space.rows], weights)),
        }


@kernel
def _at_observation(thetas: Doubles, size: int) -> Doubles:
    """Groups of one particle each, which knows nothing but the latest observation."""
    groups = np.zeros((len(thetas), size, at.PARTICLE_LENGTH))
    for group in range(len(thetas)):
        groups[group, 0, at.WEIGHT] = 1
        for index, moment in enumerate(dynamics.first_covariance(thetas[group], 0.0)):
            groups[group, 0, at.COVARIANCE + index] = moment
    return groups


@kernel
def _tabulate_one(
    gauge: Doubles, active: bool, move: float, half_width: float, gap: float, level: float
) -> tuple[Doubles, Doubles]:
    gauge = gauge.copy()
    if gauge[activity.SEEN] == 0:
        gauge[activity.LEVEL] = level
    return gauge, activity.tabulate(gauge, active, np.array([move]), np.array([half_width]), np.array([gap]))[0]


@kernel
def _reweight_groups(
    weights: Doubles, log_likelihoods: Doubles, groups: Doubles
) -> tuple[Doubles, float, float, float]:
    """The new weights, the log evidence, and the effective numbers of groups and of distinct histories."""
    result, peak = np.empty_like(weights), -math.inf
    for group in range(len(weights)):
        value = math.log(weights[group]) + log_likelihoods[group]
        result[group] = value if math.isfinite(value) else -math.inf
        peak = max(peak, result[group])
    total, squares, inner_squares = 0.0, 0.0, 0.0
    for group in range(len(weights)):
        result[group] = weight = math.exp(result[group] - peak)
        total, squares = total + weight, squares + weight * weight
        for i in range(groups.shape[1] if weight > 0 else 0):
            inner_squares += (weight * groups[group, i, at.WEIGHT]) ** 2
    for group in range(len(weights)):
        result[group] /= total
    return result, peak + math.log(total), total * total / squares, total * total / inner_squares
