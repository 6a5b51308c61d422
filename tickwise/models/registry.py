"""Every model, by name: the built-in ones, and those that installed packages offer through an entry point.

A name only ever selects code that is installed. Nothing that a request carries is imported or run.
"""

from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from typing import Any

from tickwise.errors import InputError
from tickwise.models.auto import Auto
from tickwise.models.base import Model
from tickwise.models.garch.classic import Garch
from tickwise.models.garch.two_factor import TwoFactor
from tickwise.models.hmm.model import HiddenMarkov
from tickwise.models.hsmm.model import SemiMarkov
from tickwise.models.jump_diffusion.model import JumpDiffusion
from tickwise.models.local_level import LocalLevel
from tickwise.models.sv.presets import PRESETS
from tickwise.models.user.loading import model_from

ENTRY_POINT_GROUP = "tickwise.models"
BUILT_IN: dict[str, type[Model]] = {
    model.name: model
    for model in (Auto, HiddenMarkov, JumpDiffusion, *PRESETS, Garch, TwoFactor, SemiMarkov, LocalLevel)
}


class Registry(Mapping[str, type[Model]]):
    """Imports a user's model when it is first asked for, so that a broken one harms no other."""

    def __init__(self) -> None:
        self._loaded = dict(BUILT_IN)

    def add(self, name: str, own: Any) -> None:
        if name in BUILT_IN:
            raise InputError(f"name: {name!r} is a built-in model; choose another")
        self._loaded[name] = model_from(name, own)

    def __getitem__(self, name: str) -> type[Model]:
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


MODELS = Registry()
