"""A spec that has been checked, with its names resolved to code: for one model, or for an ensemble."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tickwise.engine.spec.auto import Auto, DataKind, qualified
from tickwise.errors import InputError
from tickwise.filters.interfaces import Filter
from tickwise.models.data import Frame
from tickwise.models.interfaces.model import ContinuousTimeModel, Definition, Model
from tickwise.models.space import ParameterSpace
from tickwise.schema.extras import Extra
from tickwise.schema.spec import StreamSettings
from tickwise.schema.tick import Record
from tickwise.schema.times import parse_duration
from tickwise.schema.validation import StrictModel

_NEAREST_MILESTONES = 64
_FURTHEST_MILESTONES = 512


@dataclass(frozen=True)
class Plan(ABC):
    """What holds for a stream, however many models it runs."""

    settings: StreamSettings
    """With every default spelt out, so that a stored stream keeps its behaviour when a default changes."""
    definition: Definition
    algorithm: type[Filter[Any]]
    algorithm_options: StrictModel
    particles: int
    window: int

    @property
    @abstractmethod
    def members(self) -> list["ModelPlan"]:
        """The models that are likeliest to run, before a seed has chosen."""

    @property
    def candidates(self) -> list["ModelPlan"]:
        """Every model that a seed could choose."""
        return self.members

    def members_after(self, fitted: Collection[str]) -> list["ModelPlan"]:
        """The models that run after a fit whose report has the parameters `fitted`, which is empty if there is none."""
        return self.members

    @cached_property
    def interval(self) -> int | None:
        """In nanoseconds."""
        return parse_duration(self.settings.interval) if self.settings.interval else None

    @cached_property
    def extras(self) -> tuple[Extra, ...]:
        """What its ticks may carry beside the price."""
        return tuple(dict.fromkeys(extra for each in self.candidates for extra in each.model.extras))

    @cached_property
    def all_fixed(self) -> bool:
        return all(len(each.fixed) == len(each.model.parameters) for each in self.members)

    @cached_property
    def milestone_every(self) -> int:
        """The steps between the points from which a correction can run the stream again."""
        return min(max(self.window, _NEAREST_MILESTONES), _FURTHEST_MILESTONES)

    @cached_property
    def steps_held(self) -> int:
        """The window, the way back from there to a milestone, and as many steps again to fit on."""
        return max(self.window + 2 * self.milestone_every, self.settings.smoothing_memory)

    def steps_needed(self, steps: int) -> int:
        """How many more ticks, or bars, the seed needs after these."""
        return 0 if self.all_fixed else max(self.settings.warmup - steps, 0)

    def check_time(self, record: Record) -> None:
        """Raises InputError if the `record` has no time, and needs one."""
        for member in self.members if record.time is None else ():
            if self.interval:
                raise _missing_time("a stream with an interval")
            if member.continuous_time:
                raise _missing_time(f"{member.model.name} works in continuous time, so it")


def _missing_time(needer: str) -> InputError:
    return InputError(
        f'time: is missing, and {needer} needs one on every tick, as in {{"time": "2018-03-14T14:30:00.250Z", '
        '"price": 101.5}. For evenly spaced prices with no times, use hmm with no interval'
    )


@dataclass(frozen=True)
class ModelPlan(Plan):
    definition: Model
    refit_every: int
    seasonal: bool = False
    """True if its fits look for a pattern over the day."""
    refit_share: float = 0.0
    """Its period is at least this share of the returns in its last fit, since a longer fit goes stale more slowly."""

    @cached_property
    def model(self) -> Model:
        return self.definition

    @property
    def members(self) -> list["ModelPlan"]:
        return [self]

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The spec's fixed parameters, and those that the model or its options hold."""
        usual = {each.name: each.usually for each in self.model.parameters if each.usually is not None}
        held = {name: value for name, value in usual.items() if name not in self.settings.priors}
        return held | self.settings.fixed | {each.name: 0.0 for each in self.model.parameters if each.switched_off}

    @cached_property
    def continuous_time(self) -> bool:
        return isinstance(self.model, ContinuousTimeModel)

    @cached_property
    def anchor(self) -> float | None:
        return self.model.anchor if isinstance(self.model, ContinuousTimeModel) else None

    @property
    def columns(self) -> int:
        return self.algorithm.columns(self.model, self.algorithm_options, self.particles)

    def space(self, frame: Frame) -> ParameterSpace:
        return ParameterSpace(self.model, self.fixed, self.settings.priors, frame)

    def filter(self, frame: Frame) -> Filter[Any]:
        return self.algorithm(self.space(frame), self.algorithm_options)


@dataclass(frozen=True)
class EnsemblePlan(Plan):
    definition: Auto
    line_ups: Mapping[DataKind, Mapping[str, ModelPlan]]
    """The members that it would have for each kind of data."""

    @cached_property
    def known_data(self) -> DataKind | None:
        """Which line-up it has, if its spec says so or fixes every parameter of one."""
        if len(self.line_ups) == 1:
            return next(iter(self.line_ups))
        fixed = [data for data, members in self.line_ups.items() if all(each.all_fixed for each in members.values())]
        # Whatever fixes the members for candles also fixes those for bars, which are among them.
        return max(fixed, key=lambda data: len(self.line_ups[data]), default=None)

    @property
    def members(self) -> list[ModelPlan]:
        return list(self.line_ups[self.known_data or "bars"].values())

    @property
    def candidates(self) -> list[ModelPlan]:
        return [member for line_up in self.line_ups.values() for member in line_up.values()]

    def members_after(self, fitted: Collection[str]) -> list[ModelPlan]:
        reported = [
            each for each in self.candidates if qualified(each.model.name, each.model.parameters[0].name) in fitted
        ]
        return reported or self.members
