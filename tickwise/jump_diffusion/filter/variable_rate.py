"""The filter of Murphy's report, with the resampling of Fearnhead and Clifford, "On-line Inference for Hidden Markov
Models via Particle Filters", which never holds two copies of one history."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tickwise.filters.interfaces import LOG_OF_NOTHING, SKIPPED, Arrays, Filter, StepReport, check_arrays
from tickwise.jump_diffusion.filter import parameter_draws, summaries
from tickwise.jump_diffusion.filter.tick import take_tick
from tickwise.jump_diffusion.model import activity, dynamics
from tickwise.jump_diffusion.model import layout as at
from tickwise.jump_diffusion.model.definition import JumpDiffusion
from tickwise.jump_diffusion.model.events import list_jumps
from tickwise.jump_diffusion.sampler.smoother import smooth_jumps
from tickwise.models.data import Observation, Prediction, Series
from tickwise.models.interfaces.model import NoOptions
from tickwise.models.space import ParameterSpace
from tickwise.numerics.jit import Doubles, kernel
from tickwise.numerics.mixture import Mixture
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import equal_weights, largest_power, reweight, systematic
from tickwise.numerics.summaries import as_summary
from tickwise.offline.interfaces import Sample

_PARTICLES_IN_GROUP = 16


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
    """See `parameter_draws.shape_of`."""


class VariableRate(Filter[Histories]):
    name = "variable-rate"
    Options = NoOptions
    particles = 256
    model: JumpDiffusion

    def __init__(self, space: ParameterSpace, options: NoOptions) -> None:
        super().__init__(space, options)
        self._units = np.array([space.scale, space.scale / space.time_scale, space.scale, *space.units])[:, None]
        self._free_rows = space.rows.tolist()

    def _sizes(self, particles: int) -> tuple[int, int]:
        """How many groups, and how many particles in each. With nothing to learn, all share one set of parameters."""
        groups = max(particles // _PARTICLES_IN_GROUP, 2) if self.space.size else 1
        return groups, particles // groups

    def _thetas(self, free: Doubles) -> Doubles:
        return np.ascontiguousarray(self.space.constrain_exactly(free).T)

    def start_from(self, sample: Sample, series: Series, draws: Draws) -> Histories:
        """A column of the sample's `state` is a particle and then the gauge."""
        count, size = self._sizes(sample.free.shape[1])
        free = sample.free.astype(np.float64)
        groups = sample.state[: at.PARTICLE_LENGTH, : count * size].T.reshape(count, size, -1).copy()
        groups[:, :, at.WEIGHT] = 1 / size
        chosen = free[:, : count * size : size]
        shape = np.empty((2, 0))
        if self.space.size:
            shape = parameter_draws.shape_of(free, self.space.sample_prior(np.random.default_rng(0), 4096).std(axis=1))
            chosen = self._redraw(chosen, free.mean(axis=1), parameter_draws.root_of(shape, 1), Draws(0, 0))
        gauge = sample.state[at.PARTICLE_LENGTH :, 0].copy()
        return Histories(chosen, self._thetas(chosen), np.full(count, 1 / count), groups, gauge, shape)

    def start_fixed(self, particles: int, draws: Draws) -> Histories:
        free = np.empty((0, 1))
        thetas = self._thetas(free)
        groups = _at_observation(thetas, particles)
        return Histories(free, thetas, np.ones(1), groups, activity.new_gauge(), np.empty((2, 0)))

    def to_arrays(self, population: Histories) -> Arrays:
        groups = population.groups.copy()
        # The places beyond a particle's last mark were never written.
        groups[np.arange(at.PARTICLE_LENGTH) >= at.FIRST_MARK + at.MARK_LENGTH * groups[:, :, at.MARK_COUNT, None]] = 0
        arrays = {name: getattr(population, name) for name in ("free", "weights", "gauge", "shape")}
        return arrays | {"groups": groups}

    def from_arrays(self, arrays: Arrays, particles: int) -> Histories:
        count, size = self._sizes(particles)
        free = self.space.size
        shapes = {"free": (free, count), "weights": (count,), "groups": (count, size, at.PARTICLE_LENGTH)}
        check_arrays(arrays, np.float64, shapes | {"gauge": (activity.GAUGE_LENGTH,), "shape": (free + 2, free)})
        return Histories(thetas=self._thetas(arrays["free"]), **arrays)

    def step(self, population: Histories, observation: Observation, draws: Draws) -> tuple[Histories, StepReport]:
        free, thetas, weights, groups, gauge, shape = population
        stepped = take_tick(thetas, groups, weights, gauge, self.model.active, *observation[:4], *draws)
        groups, weights, gauge, forecast, log_predictive, effective_groups, ess = stepped
        if not math.isfinite(log_predictive):
            restarted = population._replace(groups=_at_observation(thetas, groups.shape[1]), gauge=gauge)
            return restarted, StepReport(LOG_OF_NOTHING, 1.0, (SKIPPED,))
        population = Histories(free, thetas, weights, groups, gauge, shape)
        if effective_groups < len(groups) / 2:
            population = self._renew(population, draws)
        return population, StepReport(log_predictive, ess, (), Mixture(*forecast, False))

    def wait(self, population: Histories, gap: float) -> Histories:
        groups = self.to_arrays(population)["groups"]
        groups[:, :, at.FIRST_MARK + at.TIME_AGO :: at.MARK_LENGTH] += gap
        return population._replace(groups=groups)

    def _renew(self, population: Histories, draws: Draws) -> Histories:
        """Resamples the groups and redraws their parameters."""
        free, _, weights, groups, gauge, shape = population
        count = len(groups)
        equal = equal_weights(len(groups))
        # One group may owe its weight to having held the right jump, which says little about its parameters.
        logs = np.log(np.maximum(weights, 1e-300)).astype(np.float32)
        tempered = reweight(equal, logs, largest_power(equal, logs, count / 3))
        mean = np.einsum("in,n->i", free, tempered.weights / tempered.weights.sum(dtype=float) if tempered else weights)
        ancestors = systematic(weights.astype(np.float32), draws.uniform(Purpose.RESAMPLE))
        root = parameter_draws.root_of(shape, gauge[activity.SEEN] / gauge[activity.FITTED])
        free = self._redraw(free[:, ancestors], parameter_draws.pulled_back(shape, mean), root, draws)
        return Histories(free, self._thetas(free), np.full(count, 1 / count), groups[ancestors], gauge, shape)

    def _redraw(self, ancestors: Doubles, mean: Doubles, root: Doubles, draws: Draws) -> Doubles:
        normals = draws.normals(Purpose.JITTER, *ancestors.shape).astype(np.float64)
        return np.ascontiguousarray(parameter_draws.redraw(ancestors, mean, root, normals))

    def draw_parameters(self, population: Histories, count: int, generator: np.random.Generator) -> Doubles:
        """From the normal law that redraws the groups, since they themselves are so few."""
        mean = np.einsum("in,n->i", population.free, population.weights)
        root = parameter_draws.root_of(population.shape, 1)
        return mean[:, None] + np.einsum("ij,jn->in", root, generator.standard_normal((len(root), count)))

    def predict(self, population: Histories, draws: Draws) -> Prediction:
        return self._predict(population, 1.0)

    def predict_ahead(
        self, population: Histories, draws: Draws, sizes: Sequence[float], horizon: float | None
    ) -> Iterator[Prediction]:
        """Ticks have no season, so every size is 1."""
        steps = len(sizes)
        each = (
            1.0 if horizon is None else summaries.typical_gaps_in(population.gauge, self.model.active, horizon) / steps
        )
        return (self._predict(population, each * step) for step in range(1, steps + 1))

    def _predict(self, population: Histories, gaps: float) -> Prediction:
        _, thetas, weights, groups, gauge, _ = population
        forecast = summaries.predict_after(thetas, groups, weights, gauge, self.model.active, gaps)
        return Prediction(Mixture(*forecast, False))

    def describe(self, population: Histories, seq: int) -> dict[str, Any]:
        _, thetas, weights, groups, gauge, _ = population
        table, jump, outlier, jumps = summaries.read_state(thetas, groups, weights, gauge, self.model.active)
        value, trend, volatility, *parameters = (table * self._units).tolist()
        state = {
            "value": as_summary(*value),
            "trend": as_summary(*trend),
            "volatility": as_summary(*volatility),
            "jump_probability": jump,
            "outlier_probability": outlier,
            "jumps": list_jumps(jumps, self.space.scale, self.space.time_scale),
        }
        return {"state": state, "parameters": self.space.name_summaries([parameters[row] for row in self._free_rows])}

    def smooth(self, population: Histories, series: Series, last: int, draws: Draws) -> list[dict[str, Any]]:
        _, thetas, weights, _, gauge, _ = population
        generator = draws.generator(Purpose.SMOOTH)
        active = self.model.active
        steps = activity.tabulate(
            activity.rewound(gauge, series.values), active, series.values, series.half_widths, series.gaps
        )
        chosen = thetas[systematic(weights.astype(np.float32), generator.random())]
        values, trends, chances = smooth_jumps(chosen, steps, last, generator)
        volatilities = summaries.past_volatilities(thetas, weights, steps[-last:], gauge)
        table = np.stack([values, trends, volatilities], axis=1) * self._units[:3]
        return [
            {name: as_summary(*row) for name, row in zip(("value", "trend", "volatility"), rows, strict=True)}
            | {"jump_probability": jump, "outlier_probability": outlier}
            for rows, (jump, outlier) in zip(table.tolist(), chances.tolist(), strict=True)
        ]


@kernel
def _at_observation(thetas: Doubles, size: int) -> Doubles:
    """Groups of one particle each, which knows nothing but the latest observation."""
    groups = np.zeros((len(thetas), size, at.PARTICLE_LENGTH))
    for group in range(len(thetas)):
        groups[group, 0, at.WEIGHT] = 1
        for index, moment in enumerate(dynamics.first_covariance(thetas[group], 0.0)):
            groups[group, 0, at.COVARIANCE + index] = moment
    return groups
