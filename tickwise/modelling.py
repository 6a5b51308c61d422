"""What it takes to write a model of your own. The names in `__all__` are public."""

from tickwise.models.registry import MODELS
from tickwise.models.user.definition import Normal, Parameter, StateSpaceModel

__all__ = ["Normal", "Parameter", "StateSpaceModel", "register"]


def register(name: str, model: type[StateSpaceModel]) -> None:
    """Makes a model known to this process alone. The command line and the service need an entry point."""
    MODELS.add(name, model)
