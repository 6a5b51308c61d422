"""Every offline sampler, by name."""

from tickwise.calibration.base import Sampler
from tickwise.calibration.mcmc import sample_exact
from tickwise.calibration.pgas import sample_pgas
from tickwise.calibration.pmmh import sample_pmmh
from tickwise.calibration.reversible_jump.sampler import sample_jumps

SAMPLERS: dict[str, Sampler] = {"mcmc": sample_exact, "pmmh": sample_pmmh, "pgas": sample_pgas, "rjmcmc": sample_jumps}
