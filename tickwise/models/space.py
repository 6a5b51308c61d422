"""A model's parameters as the algorithms see them: the free ones, each mapped to the whole real line."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickwise.errors import FitError
from tickwise.models.data import Frame
from tickwise.models.interfaces.model import Model
from tickwise.models.parameter import ModelParameter
from tickwise.numerics.elementary import bare_exp32, clamp
from tickwise.numerics.jit import Doubles, Floats, Indices, f32, kernel
from tickwise.numerics.stepwise import Stepwise
from tickwise.numerics.summaries import as_summary, summarise_rows
from tickwise.schema.priors import Beta, Prior

# This keeps a probability off 0.
_LOGIT_LIMIT = 25.0
_PRIOR_BATCH, _PRIOR_BATCHES = 16_384, 200


@dataclass(frozen=True)
class Axis:
    """One free parameter. Its prior is a law for `offset + stretch * value`; `low` and `high` bound the value."""

    prior: Prior
    offset: float
    stretch: float
    low: float
    high: float
    log_limit: float

    @classmethod
    def of(cls, parameter: ModelParameter, prior: Prior, unit: float, shift: float = 0.0) -> "Axis":
        offset = shift
        stretch = unit
        if isinstance(prior, Beta) and math.isfinite(width := parameter.high - parameter.low):
            offset, stretch = -parameter.low / width, 1 / width
        low, high = ((bound - offset) / stretch for bound in prior.support())
        return cls(prior, offset, stretch, max(low, parameter.low), min(high, parameter.high), parameter.log_limit)

    def _value(self, free: Doubles) -> Doubles:
        if math.isfinite(self.high):
            return self.low + (self.high - self.low) / (1 + np.exp(-free))
        return self.low + np.exp(free) if math.isfinite(self.low) else free

    def log_prior(self, free: Doubles) -> Doubles:
        """The log density of the unconstrained value, Jacobian included."""
        if math.isfinite(self.high):
            jacobian = -np.logaddexp(0, free) - np.logaddexp(0, -free)
            limit = _LOGIT_LIMIT
        else:
            jacobian, limit = (free, self.log_limit) if math.isfinite(self.low) else (np.zeros_like(free), math.inf)
        density = self.prior.log_density(self.offset + self.stretch * self._value(free)) + jacobian
        return np.where((np.abs(free) < limit) & np.isfinite(density), density, -np.inf)

    def differentiate(self, free: Any) -> tuple[float, float, float]:
        """At one unconstrained value: how fast the value moves with it, the log prior, and that prior's slope."""
        if math.isfinite(self.high):
            share = 1 / (1 + np.exp(-free))
            value = self.low + (self.high - self.low) * share
            speed = (self.high - self.low) * share * (1 - share)
            jacobian = np.log(share * (1 - share))
            bend = 1 - 2 * share
        elif math.isfinite(self.low):
            value = self.low + np.exp(free)
            speed = np.exp(free)
            jacobian = free
            bend = 1.0
        else:
            value = free
            speed = 1.0
            jacobian = 0.0
            bend = 0.0
        x = self.offset + self.stretch * value
        return speed, self.prior.log_density(x) + jacobian, self.prior.slope(x) * self.stretch * speed + bend

    def sample(self, generator: np.random.Generator, count: int) -> Doubles:
        """Unconstrained draws from the prior; NaN for those that fell outside the bounds."""
        with np.errstate(all="ignore"):
            return self.unconstrain((self.prior.sample(generator, count) - self.offset) / self.stretch)

    def unconstrain(self, value: Doubles) -> Doubles:
        """NaN outside the bounds."""
        with np.errstate(all="ignore"):
            free = np.log(value - self.low) if math.isfinite(self.low) else value
            free = free - np.log(self.high - value) if math.isfinite(self.high) else free
        return np.where(np.isfinite(free), free, np.nan)


class ParameterSpace:
    """Joins a model to a spec's `fixed` and `priors`, and to the scale that standardises the data."""

    def __init__(self, model: Model, fixed: Mapping[str, float], priors: Mapping[str, Prior], frame: Frame) -> None:
        self.model = model.within(frame._replace(fixed=fixed.keys(), with_priors=priors.keys()))
        scale = self.scale = frame.scale
        time_scale = self.time_scale = frame.time_scale
        parameters = model.parameters
        units = self.units = [scale**each.scale_power * time_scale**each.time_power for each in parameters]
        shifts = [2 * math.log(scale) if each.is_log_variance else 0.0 for each in parameters]
        self._shifts = np.array(shifts).reshape(-1, 1)
        rows = [row for row, parameter in enumerate(parameters) if parameter.name not in fixed]
        self.rows = np.array(rows, np.int32)
        """Where the free parameters are among them all."""
        self.free_names = [parameters[row].name for row in rows]
        self._axes = [
            Axis.of(parameters[row], priors[name], units[row], shifts[row])
            if name in priors
            else Axis.of(parameters[row], parameters[row].prior, 1.0)
            for row, name in zip(rows, self.free_names, strict=True)
        ]
        self._bounds = np.array([(axis.low, axis.high, axis.log_limit) for axis in self._axes]).reshape(-1, 3)
        self._free_units = np.array([units[row] for row in rows]).reshape(-1, 1)
        self._scalings = [(float(units[row]), shifts[row]) for row in rows]
        self._fixed_summaries = {each.name: _point(fixed.get(each.name, 0.0)) for each in parameters}
        self._held = (np.array([fixed.get(each.name, 0.0) for each in parameters]) - shifts) / units
        limits = np.exp([each.log_limit for each in parameters])
        floors = np.where([each.in_return_units and each.low == 0 for each in parameters], 1 / limits, -limits)
        self.transform = self.rows, self._bounds, np.clip(self._held, floors, limits).astype(np.float32)
        """The further arguments of the kernel `constrain`."""

    @property
    def size(self) -> int:
        return len(self._axes)

    def constrain(self, free: Floats) -> Floats:
        """The model's `theta`: every parameter, on its natural scale."""
        return constrain(free, *self.transform)

    def constrain_exactly(self, free: Doubles) -> Doubles:
        """The same in float64, for a few columns."""
        return _constrain_exactly(np.ascontiguousarray(free), self.rows, self._bounds, self._held)

    def in_user_units(self, free: Doubles) -> Doubles:
        """The free parameters as a user sees them."""
        return self.model.reported(self.constrain_exactly(free))[self.rows] * self._free_units + self._shifts[self.rows]

    def carried_from(self, other: "ParameterSpace", free: Doubles) -> Doubles:
        """Another fit's draws, as nearly as this one's units can say them. Those that it rules out are dropped."""
        values = other.constrain_exactly(free)[self.rows] * other._free_units + other._shifts[self.rows]
        values = (values - self._shifts[self.rows]) / self._free_units
        carried = np.array([axis.unconstrain(row) for axis, row in zip(self._axes, values, strict=True)])
        return carried[:, np.isfinite(self.log_prior(carried))]

    def differentiate(self, free: Doubles) -> tuple[Doubles, Doubles, float, Doubles]:
        """At one point: `theta`, how fast each free parameter moves, the log prior with no ties, and its slopes."""
        speeds, logs, slopes = np.array([axis.differentiate(x) for axis, x in zip(self._axes, free, strict=True)]).T
        return self.constrain_exactly(free[:, None])[:, 0], speeds, logs.sum(), slopes

    def log_prior_of(self, indices: Iterable[int], free: Doubles) -> Doubles:
        """The log prior of some of the free parameters, with no regard to what ties them to the others."""
        with np.errstate(all="ignore"):
            return np.sum([self._axes[index].log_prior(row) for index, row in zip(indices, free, strict=True)], axis=0)

    def log_prior(self, free: Doubles) -> Doubles:
        admitted = self.model.admissible(self.constrain(to_floats(free)))
        return np.where(admitted, self.log_prior_of(range(self.size), free), -np.inf)

    def sample_prior(self, generator: np.random.Generator, count: int) -> Doubles:
        """Draws by rejection, since the prior is cut down to what the model admits."""
        found: list[Doubles] = []
        for _ in range(_PRIOR_BATCHES):
            batch = np.array([axis.sample(generator, _PRIOR_BATCH) for axis in self._axes])
            found.append(batch[:, np.isfinite(self.log_prior(batch))])
            if sum(part.shape[1] for part in found) >= count:
                return np.concatenate(found, axis=1)[:, :count]
        raise FitError(
            f"priors, fixed: they leave almost no room for parameters that fit a history whose returns are about "
            f"{self.scale:.3g} in size; check their units, and that {self.model.constraint or 'they are in range'}"
        )

    def summaries(self, theta: Floats, weights: Floats) -> dict[str, dict[str, float]]:
        reported = np.ascontiguousarray(self.model.reported(theta))
        return self.summaries_from(summarise_rows(reported, self.rows, weights).tolist())

    def summaries_from(self, standardised: Stepwise) -> dict[str, dict[str, Stepwise]]:
        """Every parameter's summary, from the free ones' `standardised` numbers: (free, 5), or (free, 5, steps)."""
        free = {}
        for name, (unit, shift), numbers in zip(self.free_names, self._scalings, standardised, strict=True):
            mean, sd, q05, q50, q95 = numbers
            free[name] = as_summary(
                mean * unit + shift, sd * unit, q05 * unit + shift, q50 * unit + shift, q95 * unit + shift
            )
        return self._fixed_summaries | free

    def name_summaries(self, free: Iterable[Sequence[float]]) -> dict[str, dict[str, float]]:
        """Every parameter's summary, from the free ones' in the user's units. A fixed one is just as it was given."""
        rows = zip(self.free_names, free, strict=True)
        return self._fixed_summaries | {name: as_summary(*row) for name, row in rows}


def _point(value: float) -> dict[str, float]:
    return as_summary(value, 0.0, value, value, value)


def to_floats(values: Doubles) -> Floats:
    """Row-major float32, as every kernel takes it."""
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, np.float32)


@kernel
def constrain(free: Floats, rows: Indices, bounds: Doubles, held: Floats) -> Floats:
    count = free.shape[1]
    theta = np.empty((len(held), count), np.float32)
    for row in range(len(held) if len(rows) < len(held) else 0):
        for i in range(count):
            theta[row, i] = held[row]
    for index in range(len(rows)):
        source = free[index]
        target = theta[rows[index]]
        low, width = f32(bounds[index, 0]), f32(bounds[index, 1] - bounds[index, 0])
        limit = f32(_LOGIT_LIMIT if np.isfinite(width) else bounds[index, 2])
        if np.isfinite(width):
            for i in range(count):
                target[i] = low + width / (f32(1) + bare_exp32(-clamp(source[i], -limit, limit)))
        elif np.isfinite(low):
            for i in range(count):
                target[i] = low + bare_exp32(clamp(source[i], -limit, limit))
        else:
            for i in range(count):
                target[i] = source[i]
    return theta


@kernel
def _constrain_exactly(free: Doubles, rows: Indices, bounds: Doubles, held: Doubles) -> Doubles:
    theta = np.empty((len(held), free.shape[1]))
    for i in range(free.shape[1]):
        for row in range(len(held)):
            theta[row, i] = held[row]
        for index in range(len(rows)):
            low = bounds[index, 0]
            high = bounds[index, 1]
            value = free[index, i]
            if math.isfinite(high):
                value = low + (high - low) / (1 + math.exp(-max(value, -_LOGIT_LIMIT)))
            elif math.isfinite(low):
                value = low + math.exp(min(value, bounds[index, 2]))
            theta[rows[index], i] = value
    return theta
