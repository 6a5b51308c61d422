"""What it takes to write a model of your own. The names in `__all__` are public."""

from typing import Any

from tickwise.engine.spec.registry import MODELS
from tickwise.errors import ModelError, TickwiseError
from tickwise.models.user.definition import Normal, Parameter, StateSpaceModel

__all__ = ["Normal", "Parameter", "StateSpaceModel", "check_model", "register"]


def register(name: str, model: type[StateSpaceModel]) -> None:
    """Makes a model known to this process alone. The command line and the service need an entry point."""
    MODELS.add(name, model)


def check_model(model: str | type[StateSpaceModel], **spec: Any) -> None:
    """Runs the conformance suite on a model's own simulation. Raises ModelError at the first check that fails.

    `model` is any model's name, or a `StateSpaceModel` class, which is then registered under the class's name. `spec`
    has further settings, such as `algorithm`, `options` and `particles`.
    """
    from tickwise.conformance import CHECKS, Trial

    if not isinstance(model, str):
        register(name := getattr(model, "__name__", "model"), model)
        model = name
    # Levels, because a model's returns may be too large for a price to stay in range.
    defaults = {"particles": 1024, "input": "level"}
    trial = Trial(defaults | spec | {"model": model, "refit_every": 0})
    for check in CHECKS:
        try:
            check(trial)
        except Exception as error:
            cause = error if isinstance(error, TickwiseError) else repr(error)
            raise ModelError(f"{model} fails the check {check.__name__}: {cause}. {check.__doc__}") from error
