"""Every model, by name."""

from tickwise.models.base import Model
from tickwise.models.hmm.model import HiddenMarkov

MODELS: dict[str, type[Model]] = {model.name: model for model in (HiddenMarkov,)}
