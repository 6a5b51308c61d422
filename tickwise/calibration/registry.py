"""Every offline sampler, by name."""

from tickwise.calibration.base import Sampler
from tickwise.calibration.mcmc import sample_exact
from tickwise.calibration.pmmh import sample_pmmh
from tickwise.calibration.reversible_jump.sampler import sample_jumps

SAMPLERS: dict[str, Sampler] = {"mcmc": sample_exact, "pmmh": sample_pmmh, "rjmcmc": sample_jumps}
