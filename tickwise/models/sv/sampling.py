"""Draws of a return given its log variance, for simulation and for forecasts beyond one step."""

import numpy as np

from tickwise.models.skewed_t import DRIFT, draw_noise
from tickwise.models.sv import layout as at
from tickwise.models.sv import noise as laws
from tickwise.numerics.jit import Doubles, Floats


def draw_returns(
    noise: int, own: Floats, log_variances: Floats, generator: np.random.Generator
) -> tuple[Doubles, Doubles]:
    """The returns, and 1 for each that has a jump in it. `own` is `theta` from the noise's first parameter on."""
    count = len(log_variances)
    sds = np.exp(0.5 * log_variances.astype(np.float64))
    normals = generator.standard_normal(count)
    uniforms = generator.random(count)
    none = np.zeros(count)
    if noise == at.NORMAL:
        return sds * normals, none
    if noise == at.JUMPS:
        jumped = (uniforms < own[0]).astype(np.float64)
        return sds * normals + jumped * generator.normal(own[1], own[2]), jumped
    if noise == at.MIXTURE:
        mean, variance = np.where(uniforms < own[4], own[[1, 3]], own[[0, 2]])
        return sds * np.sign(normals) * np.exp(0.5 * generator.normal(mean, np.sqrt(variance))), none
    terms = laws.noise_terms(noise, own)
    if noise == at.GED:
        sizes = generator.gamma(1 / terms[laws.POWER]) ** (1 / terms[laws.POWER]) / np.exp(terms[laws.LOG_FACTOR])
        return sds * np.sign(normals) * sizes, none
    return terms[DRIFT] + sds * draw_noise(terms, normals, uniforms, generator), none
