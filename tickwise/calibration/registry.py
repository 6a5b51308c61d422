"""Every offline sampler, by name."""

from tickwise.calibration.base import Sampler
from tickwise.calibration.mcmc import sample_exact

SAMPLERS: dict[str, Sampler] = {"mcmc": sample_exact}
