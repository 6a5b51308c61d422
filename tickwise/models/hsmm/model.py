"""The model with its regimes and their ages summed out. What draws them is in `drawn.py`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tickwise.models.data import Frame, Observation, Prediction, Series, Simulated
from tickwise.models.hsmm import by_age, conditional, durations, exact, gradient, stays
from tickwise.models.hsmm.drawn import LEVEL, REGIME, DrawnSemiMarkov
from tickwise.models.hsmm.parameters import Laws, SemiMarkovOptions
from tickwise.models.interfaces.likelihood import ExactModel
from tickwise.models.interfaces.model import Defaults
from tickwise.models.interfaces.paths import Differentiable
from tickwise.numerics.jit import Doubles, Floats, Indices
from tickwise.numerics.lanes import aligned_zeros
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.resampling import at_points
from tickwise.numerics.summaries import as_summary

# This many particles' masses and hazards fit the processor's cache.
_BLOCK = 64
_DRAWS_FOR_REMAINING = 24
_FEWEST_ROUNDS = 3


class SemiMarkov(DrawnSemiMarkov, Differentiable, ExactModel):
    name = "hsmm"
    description = "Hidden semi-Markov model: an autoregressive level whose regimes have explicit durations."
    Options = SemiMarkovOptions
    algorithms = ("smc2", "liu-west", "bootstrap", "auxiliary")
    methods = ("mcmc", "pmmh", "pgas", "em")
    cheap_likelihood = True
    defaults = Defaults(refit_every=1000, window=2000)
    constraint = "regimes are in order of standard deviation, calmest first, and the p_i_j out of a regime add up to 1"

    def _bind(self, frame: Frame) -> None:
        super()._bind(frame)
        self._drawn = DrawnSemiMarkov(self.options).within(frame)
        self._ages = self.options.longest if self.regimes > 1 else 1
        self.state_rows = self.regimes * self._ages
        # The likelihood of geometric stays does not depend on their age.
        self._ages_for_likelihood = 1 if self.options.duration == "geometric" else self._ages
        self.likelihood_cost = self.regimes * (self._ages_for_likelihood + 30)
        self._remembered_hazards: tuple[Laws, Floats] | None = None

    def drawn(self) -> DrawnSemiMarkov:
        return self._drawn

    def simulate_path(self, theta: Doubles, scale: float, generator: np.random.Generator) -> Iterator[Simulated]:
        return self._drawn.simulate_path(theta, scale, generator)

    def _hazards(self, laws: Laws) -> Floats:
        known = self._remembered_hazards
        if known is None or known[0] is not laws:
            known = self._remembered_hazards = laws, durations.hazards_of(laws.shapes, laws.rates, self._ages)
        return known[1]

    def _parts(self, state: Floats) -> tuple[Floats, Floats]:
        """Views of the masses and the excess."""
        return state[: -1 - self.regimes].reshape(self.regimes, -1, state.shape[1]), state[-1 - self.regimes : -1]

    def _stationary(self, laws: Laws, hazards: Floats) -> Floats:
        masses, excess = exact.stationary(hazards, self._visits(laws))
        rows = masses.reshape(-1, masses.shape[2]), excess, np.zeros_like(excess[:1])
        return np.concatenate(rows, out=aligned_zeros(sum(each.size for each in rows)).reshape(-1, masses.shape[2]))

    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        laws = self._laws(theta)
        return self._stationary(laws, self._hazards(laws))

    def _forward(self, laws: Laws, hazards: Floats, state: Floats, steps: Doubles) -> Doubles:
        """In place."""
        before, level, _ = steps[-1] if len(steps) else (math.nan,) * 3
        state[LEVEL] = state[LEVEL] if math.isnan(before) else before if math.isnan(level) else level
        return exact.forward(*self._parts(state), hazards, laws.matrices, np.array(laws[:4]), steps)

    def _steps(self, series: Series) -> Doubles:
        return np.column_stack([series.levels, self.level_of(series.values, series.levels), series.half_widths])

    def run_filter(self, theta: Floats, series: Series, seed: int) -> float:
        laws = self._laws(theta[:, :1].copy())
        hazards = self._hazards(laws)
        points = np.sort(Draws(seed, 0).uniforms(Purpose.START, theta.shape[1]))
        cells = at_points(exact.stationary(hazards, self._visits(laws))[0].ravel(), points)
        return by_age.run(
            cells, hazards[:, :, 0], laws.matrices[:, :, 0], np.array(laws[:4]), self._steps(series), seed
        )

    def _filter(self, theta: Floats, series: Series, ages: int) -> Iterator[tuple[Floats, Doubles]]:
        steps = self._steps(series)
        for first in range(0, theta.shape[1], _BLOCK):
            # A last block is padded to the full width, or its loops would not be whole vectors.
            count = min(theta.shape[1] - first, _BLOCK)
            laws = self._laws(theta.take(first + np.minimum(np.arange(_BLOCK), count - 1), axis=1))
            hazards = durations.hazards_of(laws.shapes, laws.rates, ages)
            state = self._stationary(laws, hazards)
            yield state[:, :count], self._forward(laws, hazards, state, steps)[:count]

    def filter_series(self, theta: Floats, series: Series) -> tuple[Floats, Doubles]:
        states, log_likelihoods = zip(*self._filter(theta, series, self._ages), strict=True)
        return np.hstack(states), np.concatenate(log_likelihoods)

    def log_likelihood(self, theta: Floats, series: Series) -> Doubles:
        return np.concatenate([each for _, each in self._filter(theta, series, self._ages_for_likelihood)])

    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        laws = self._laws(theta)
        state = state.copy()
        value, half_width, _, before, _ = observation
        steps = np.array([[math.nan if math.isnan(value) else before, self.level_of(value, before), half_width]])
        return state, self._forward(laws, self._hazards(laws), state, steps).astype(np.float32)

    look_ahead = ExactModel.look_ahead

    def smooth_series(self, theta: Floats, series: Series) -> Floats:
        laws = self._laws(theta)
        states = self.filtered_states(theta, series)
        for t in range(len(states) - 2, -1, -1):
            masses, excess = self._parts(states[t])
            smoothed = exact.look_back(masses, self._parts(states[t + 1])[0], self._hazards(laws), laws.matrices)
            excess *= smoothed[:, -1] / np.maximum(masses[:, -1], 1e-30)
            masses[...] = smoothed
        return states

    def draw_from(self, theta: Floats, state: Floats, picks: Indices, generator: np.random.Generator) -> Floats:
        uniforms = 1 - generator.random((2, len(picks)))
        drawn = stays.draw_stays(*self._parts(state), self._hazards(self._laws(theta)), picks, uniforms)
        return np.vstack([drawn, state[LEVEL, picks]])

    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        laws = self._laws(theta)
        masses, _ = self._parts(state)
        shares = exact.advance(
            masses, self._hazards(laws), laws.matrices, np.ones_like(laws.nus), np.empty_like(masses)
        )
        return self._forecast(laws, shares * weights, state)

    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        laws = self._laws(theta)
        masses, excess = self._parts(state)
        found = self._describe_regimes(laws, masses.sum(axis=1) * weights, scale)
        if self.regimes == 1:
            return found
        age = stays.summarise_age(stays.pool(masses, weights), float((excess * weights).sum()))
        picks = at_points(weights, (np.arange(_DRAWS_FOR_REMAINING) + 0.5) / _DRAWS_FOR_REMAINING)
        left = stays.summarise_remaining(masses, self._hazards(laws), picks).tolist()
        return found | {"regime_age": as_summary(*age), "regime_remaining": as_summary(*left)}

    def fit_warnings(self, medians: Mapping[str, float], observations: int) -> list[str]:
        if self.regimes == 1:
            return []
        stays = [
            medians.get(f"lambda_{k}") or medians.get(f"r_{k}", 1) * (1 / medians[f"q_{k}"] - 1)
            for k in range(self.regimes)
        ]
        if observations > _FEWEST_ROUNDS * (sum(stays) + self.regimes):
            return []
        return [f"the history is too short for {self.regimes} regimes: it spans fewer than three stays in each"]

    def path_density(self, theta: Doubles, path: Floats, series: Series) -> tuple[float, Doubles]:
        return gradient.path_density(
            self.reader, theta, path, series.levels, self.level_of(series.values, series.levels)
        )

    def log_ends(self, theta: Doubles, path: Floats, observation: Observation) -> float:
        """Of the first stay and the last, which are seen only in part."""
        if self.regimes == 1:
            return 0.0
        regimes = path[:, REGIME].astype(np.intp)
        tables, firsts = self._stay_laws(theta, len(path))
        starts = np.flatnonzero(np.diff(regimes)) + 1
        first = self.regimes + regimes[0]
        if not len(starts):
            return math.log(firsts[regimes[0]]) + math.log(tables[1, first, len(path) - 1])
        chances = (
            firsts[regimes[0]],
            tables[0, first, starts[0] - 1],
            tables[1, regimes[-1], len(path) - 1 - starts[-1]],
        )
        return float(np.log(chances).sum())

    def _stay_laws(self, theta: Doubles, length: int) -> tuple[Doubles, Doubles]:
        """The tables of the stays' lengths, and the regimes' probabilities at the start."""
        laws = self.reader.laws(theta[:, None])
        shapes = laws.shapes[:, 0]
        rates = laws.rates[:, 0]
        shares = self._visits(laws)[:, 0] * (1 + durations.mean_durations(shapes, rates))
        return conditional.stay_tables(shapes, rates, length), np.maximum(shares / shares.sum(), 1e-300)

    def redraw_path(
        self, theta: Floats, path: Floats, size: int, series: Series, generator: np.random.Generator
    ) -> Floats:
        """Only the regimes are redrawn, since the density reads nothing else."""
        laws = self._laws(theta[:, None].copy())
        tables, firsts = self._stay_laws(theta.astype(float), len(path))
        drawn = path.copy()
        model = (laws.matrices[:, :, 0], np.array(laws[:4]), self._steps(series))
        if self.regimes > 1:
            held = path[:, REGIME].astype(np.int32)
            uniforms = generator.random((len(path), size, 2))
            drawn[:, REGIME] = conditional.sweep(held, tables, firsts.cumsum(), *model, uniforms)
        return drawn
