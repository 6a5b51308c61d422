"""The paper's particle filter: each particle draws a stay's length as the stay begins, and counts it down."""

import copy
import math
from typing import Any, Self

import numpy as np

from tickwise.models import markov
from tickwise.models.data import Frame, Observation, Prediction
from tickwise.models.hsmm import durations
from tickwise.models.hsmm.exact import log_densities
from tickwise.models.hsmm.parameters import Laws, Reader, SemiMarkovOptions, parameters_for
from tickwise.models.interfaces.model import LevelModel
from tickwise.models.interfaces.paths import DrawnModel
from tickwise.numerics.jit import Doubles, Flags, Floats, f64, kernel
from tickwise.numerics.mixture import Mixture
from tickwise.numerics.random import Draws, Purpose
from tickwise.numerics.summaries import as_summary, summarise, summary_of

# The rows of a state. Every form of state ends with the latest level.
REGIME = 0
AGE = 1
LEFT = 2
LEVEL = -1


class DrawnSemiMarkov(DrawnModel, LevelModel):
    def __init__(self, options: SemiMarkovOptions) -> None:
        self.options = options
        self.regimes = options.regimes
        self.parameters = parameters_for(options)
        self._bind(Frame(1.0))

    def _bind(self, frame: Frame) -> None:
        self.reader = Reader(self.options, self.parameters, frame)
        self._remembered: tuple[Floats, Laws] | None = None

    def within(self, frame: Frame) -> Self:
        model = copy.copy(self)
        model._bind(frame)
        return model

    def _laws(self, theta: Floats) -> Laws:
        """Kept, because most algorithms bring the same array at every step."""
        known = self._remembered
        if known is None or known[0] is not theta:
            known = self._remembered = theta, Laws._make(map(np.ascontiguousarray, self.reader.laws(theta)))
        return known[1]

    def reported(self, theta: Any) -> Any:
        return self.reader.reported(theta)

    def admissible(self, theta: Floats) -> Flags:
        return markov.rising(_sds(self._laws(theta))) & self.reader.moves_add_up(theta)

    def first_level(self, theta: Doubles) -> float | None:
        laws = self.reader.laws(theta[:, None])
        pull = float((1 - laws.slopes).sum())
        return float(laws.intercepts.sum()) / pull if pull > 1e-6 else None

    def level_of(self, values: Any, befores: Any) -> Any:
        return befores + values if self.reader.frame.adds_up else values - self.reader.offset

    def _visits(self, laws: Laws) -> Floats:
        return markov.stationary(np.ascontiguousarray(laws.matrices[self.reader.pairs], np.float32), self.regimes)

    def initial_state(self, theta: Floats, draws: Draws) -> Floats:
        laws = self._laws(theta)
        generator = draws.generator(Purpose.START)
        columns = np.arange(theta.shape[1])
        shares = (self._visits(laws) * (1 + durations.mean_durations(laws.shapes, laws.rates))).cumsum(axis=0)
        regimes = (generator.random(len(columns)) * shares[-1] > shares[:-1]).sum(axis=0)
        lengths = durations.draw_length_biased(laws.shapes[regimes, columns], laws.rates[regimes, columns], generator)
        ages = generator.integers(lengths + 1)
        return np.array([regimes, ages, lengths - ages, np.zeros(len(columns))], np.float32)

    def _log_densities(self, laws: Laws, observation: Observation) -> Floats:
        if math.isnan(observation.value):
            return np.zeros_like(laws.sigmas)
        level = self.level_of(observation.value, observation.level)
        return log_densities(*laws[:4], observation.level, level, observation.half_width)

    def _move(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws, adapted: bool
    ) -> tuple[Floats, Floats]:
        laws = self._laws(theta)
        uniforms = draws.uniforms(Purpose.REGIME, 2 * state.shape[1])
        state, logs = _count_down(*laws[4:], self._log_densities(laws, observation), state, uniforms, adapted)
        if not math.isnan(observation.value):
            state[LEVEL] = self.level_of(observation.value, observation.level)
        return state, logs

    def step(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> tuple[Floats, Floats]:
        return self._move(theta, state, observation, draws, adapted=False)

    def adapted_step(
        self, theta: Floats, state: Floats, observation: Observation, draws: Draws
    ) -> tuple[Floats, Floats]:
        return self._move(theta, state, observation, draws, adapted=True)

    def look_ahead(self, theta: Floats, state: Floats, observation: Observation, draws: Draws) -> Floats:
        """The adapted step's weight is the predictive density, whatever it draws."""
        return self._move(theta, state, observation, draws, adapted=True)[1]

    def log_transition(
        self, theta: Floats, previous: Floats, state: Floats, observation: Observation, seq: int
    ) -> Floats:
        return _log_transition(*self._laws(theta)[4:], previous, state)

    def log_observation(self, theta: Floats, state: Floats, observation: Observation, seq: int) -> Floats:
        return _of_regime(self._log_densities(self._laws(theta), observation), state)

    def _known(self, state: Floats) -> Floats:
        return (state[REGIME] == np.arange(self.regimes)[:, None]).astype(np.float32)

    def predict(self, theta: Floats, state: Floats, weights: Floats, draws: Draws) -> Prediction:
        laws = self._laws(theta)
        known = self._known(state)
        ending = (state[LEFT] == 0) & (self.regimes > 1)
        return self._forecast(
            laws, np.where(ending, np.einsum("kn,kjn->jn", known, laws.matrices), known) * weights, state
        )

    def _expected_returns(self, laws: Laws, state: Floats) -> Floats:
        if self.reader.frame.adds_up:
            return laws.intercepts - (1 - laws.slopes) * state[LEVEL]
        return laws.intercepts + laws.slopes * state[LEVEL] + np.float32(self.reader.offset)

    def _forecast(self, laws: Laws, joint: Floats, state: Floats) -> Prediction:
        """`joint` is the weight of each regime and particle at the next step."""
        means = self._expected_returns(laws, state)
        joint = joint / joint.sum()
        mean = float(np.sum(joint * means, dtype=np.float64))
        variance = np.sum(joint * (np.square(means - mean, dtype=np.float64) + np.square(_sds(laws), dtype=np.float64)))
        components = np.array([joint, means, laws.sigmas, laws.nus], np.float32).reshape(4, -1)
        return Prediction(Mixture(components, mean, math.sqrt(variance), False), markov.shares(joint).tolist())

    def _describe_regimes(self, laws: Laws, joint: Floats, scale: float) -> dict[str, Any]:
        return {"regimes": markov.shares(joint).tolist(), "volatility": summary_of(_sds(laws), joint, scale)}

    def describe(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        found = self._describe_regimes(self._laws(theta), self._known(state) * weights, scale)
        if self.regimes == 1:
            return found
        age, left = summarise(np.array([state[AGE] + 1, state[LEFT]]), weights).tolist()
        return found | {"regime_age": as_summary(*age), "regime_remaining": as_summary(*left)}

    def describe_past(self, theta: Floats, state: Floats, weights: Floats, scale: float, seq: int) -> dict[str, Any]:
        found = self.describe(theta, state, weights, scale, seq)
        found.pop("regime_remaining", None)
        return found

    def simulate(
        self, theta: Floats, state: Floats, generator: np.random.Generator, seq: int
    ) -> tuple[Floats, Doubles]:
        laws = self._laws(theta)
        count = state.shape[1]
        state, _ = _count_down(*laws[4:], np.zeros_like(laws.sigmas), state, generator.random(2 * count), False)
        heavy = self.options.noise == "t"
        noise = generator.standard_t(_of_regime(laws.nus, state)) if heavy else generator.standard_normal(count)
        returns = _of_regime(self._expected_returns(laws, state), state) + _of_regime(laws.sigmas, state) * noise
        state[LEVEL] = self.level_of(returns, state[LEVEL])
        return state, returns

    def true_state(self, theta: Floats, state: Floats, scale: float) -> dict[str, Any]:
        regime, age, left = state[:3].astype(np.int64)
        truth = {"regime": regime, "volatility": _of_regime(_sds(self._laws(theta)), state).astype(np.float64) * scale}
        return truth | ({"regime_age": age + 1, "regime_remaining": left} if self.regimes > 1 else {})


def _sds(laws: Laws) -> Floats:
    return laws.sigmas / np.sqrt(1 - 2 / laws.nus)


@kernel
def _of_regime(rows: Floats, state: Floats) -> Floats:
    result = np.empty(rows.shape[1], np.float32)
    for i in range(len(result)):
        result[i] = rows[int(state[REGIME, i]), i]
    return result


@kernel
def _count_down(
    shapes: Floats, rates: Floats, matrices: Floats, logs: Floats, state: Floats, uniforms: Doubles, adapted: bool
) -> tuple[Floats, Floats]:
    """The next state and its log weight. If adapted, a new regime is drawn given its log density."""
    regimes, count = logs.shape
    result = state.copy()
    weights = np.empty(count, np.float32)
    odds = np.empty(regimes)
    for i in range(count):
        k = int(state[REGIME, i])
        if state[LEFT, i] > 0 or regimes == 1:
            result[AGE, i], result[LEFT, i], weights[i] = state[AGE, i] + 1, max(state[LEFT, i] - 1, 0), logs[k, i]
            continue
        peak = -np.inf
        total = 0.0
        new = k
        for j in range(regimes):
            peak = max(peak, logs[j, i]) if matrices[k, j, i] > 0 else peak
        for j in range(regimes):
            odds[j] = matrices[k, j, i] * (math.exp(min(logs[j, i] - peak, 0.0)) if adapted else 1.0)
            total += odds[j]
        left = uniforms[2 * i] * total
        for j in range(regimes):
            new = j if left >= 0 and odds[j] > 0 else new
            left -= odds[j]
        result[REGIME, i] = new
        result[AGE, i] = 0
        result[LEFT, i] = durations.draw_duration(f64(shapes[new, i]), f64(rates[new, i]), uniforms[2 * i + 1])
        weights[i] = peak + math.log(total) if adapted else logs[new, i]
    return result, weights


@kernel
def _log_transition(shapes: Floats, rates: Floats, matrices: Floats, previous: Floats, state: Floats) -> Floats:
    """The age is left out, because nothing later depends on it."""
    logs = np.zeros(state.shape[1], np.float32)
    for i in range(len(logs) if len(shapes) > 1 else 0):
        k = int(previous[REGIME, i])
        new = int(state[REGIME, i])
        left = f64(state[LEFT, i])
        if previous[LEFT, i] > 0:
            logs[i] = 0.0 if k == new and previous[LEFT, i] == left + 1 else -1e30
        elif matrices[k, new, i] > 0:
            logs[i] = math.log(matrices[k, new, i]) + durations.log_duration(
                left, f64(shapes[new, i]), f64(rates[new, i])
            )
        else:
            logs[i] = -1e30
    return logs
