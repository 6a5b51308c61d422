"""Every model, by name."""

from tickwise.models.base import Model
from tickwise.models.hmm.model import HiddenMarkov
from tickwise.models.jump_diffusion.model import JumpDiffusion

MODELS: dict[str, type[Model]] = {model.name: model for model in (HiddenMarkov, JumpDiffusion)}
