"""Every model, filter and sampler, by name. To add one, add its line here.

Users' packages offer further models through an entry point. A name only ever selects code that is installed: nothing
that a request carries is imported or run.
"""

from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from tickwise.errors import InputError
from tickwise.filters.interfaces import Filter
from tickwise.models.interfaces.model import Definition
from tickwise.models.user.loading import model_from
from tickwise.offline.interfaces import Sampler

_MODELS = (
    "tickwise.engine.spec.auto:Auto",
    "tickwise.models.hmm.model:HiddenMarkov",
    "tickwise.jump_diffusion.model.definition:JumpDiffusion",
    "tickwise.models.sv.presets:Plain",
    "tickwise.models.sv.presets:StudentT",
    "tickwise.models.sv.presets:GeneralisedError",
    "tickwise.models.sv.presets:NormalMixture",
    "tickwise.models.sv.presets:Jumps",
    "tickwise.models.sv.presets:MarkovSwitching",
    "tickwise.models.sv.presets:Leverage",
    "tickwise.models.garch.classic:Garch",
    "tickwise.models.garch.two_factor:TwoFactor",
    "tickwise.models.garch.candles:TwoFactorCandles",
    "tickwise.models.hsmm.model:SemiMarkov",
    "tickwise.models.local_level:LocalLevel",
)
_FILTERS = (
    "tickwise.filters.liu_west:LiuWest",
    "tickwise.filters.bootstrap:Bootstrap",
    "tickwise.filters.bootstrap:Auxiliary",
    "tickwise.filters.smc_squared:SmcSquared",
    "tickwise.jump_diffusion.filter.variable_rate:VariableRate",
)
_SAMPLERS = {
    "mcmc": "tickwise.offline.mcmc:sample_exact",
    "pmmh": "tickwise.offline.pmmh:sample_pmmh",
    "pgas": "tickwise.offline.pgas:sample_pgas",
    "rjmcmc": "tickwise.jump_diffusion.sampler.reversible_jump:sample_jumps",
}

ENTRY_POINT_GROUP = "tickwise.models"
BUILT_IN: dict[str, type[Definition]] = {model.name: model for model in map(resolve_name, _MODELS)}
FILTERS: dict[str, type[Filter[Any]]] = {algorithm.name: algorithm for algorithm in map(resolve_name, _FILTERS)}
SAMPLERS: dict[str, Sampler] = {name: resolve_name(path) for name, path in _SAMPLERS.items()}


class ModelRegistry(Mapping[str, type[Definition]]):
    """Imports a user's model when it is first asked for, so that a broken one harms no other."""

    def __init__(self) -> None:
        self._loaded = dict(BUILT_IN)

    def add(self, name: str, own: Any) -> None:
        if name in BUILT_IN:
            raise InputError(f"name: {name!r} is a built-in model; choose another")
        self._loaded[name] = model_from(name, own)

    def __getitem__(self, name: str) -> type[Definition]:
        if name not in self._loaded:
            point = entry_points(group=ENTRY_POINT_GROUP)[name]
            try:
                self.add(name, point.load())
            except Exception as error:
                cause = error if isinstance(error, InputError) else repr(error)
                raise InputError(f"model: {name!r} could not be loaded from {point.value}: {cause}") from error
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._loaded or name in entry_points(group=ENTRY_POINT_GROUP).names

    def __iter__(self) -> Iterator[str]:
        return iter([*self._loaded, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - self._loaded.keys())])

    def __len__(self) -> int:
        return sum(1 for _ in self)


MODELS = ModelRegistry()
