"""Stochastic volatility in the `particles` library, with its own model and no collectors."""

import time
from typing import Any

import numpy as np
import particles
from particles import distributions, mcmc, state_space_models
from tasks import serve


def bootstrap(returns: list[float], model: dict[str, float], count: int, seed: int) -> dict[str, Any]:
    np.random.seed(seed)
    volatility = state_space_models.StochVol(mu=model["mu"], rho=model["phi"], sigma=model["sigma"])
    smc = particles.SMC(fk=state_space_models.Bootstrap(ssm=volatility, data=returns), N=count, collect="off")
    started = time.perf_counter()
    smc.run()
    return {"seconds": time.perf_counter() - started, "evidence": smc.logLt}


def _from_free(mu: float, phi: float, sigma: float) -> state_space_models.StochVol:
    return state_space_models.StochVol(mu=mu, rho=np.tanh(phi / 2), sigma=np.exp(sigma))


def pmmh(
    returns: list[float], priors: dict[str, Any], posterior: list[list[float]], count: int, draws: int, seed: int
) -> dict[str, Any]:
    """It needs no warm-up: it is handed draws of the posterior, for its start and its optimal random walk."""
    np.random.seed(seed)
    mu, phi, sigma = np.array(posterior)
    free = np.array([mu, 2 * np.arctanh(phi), np.log(sigma)])
    laws = {
        "mu": distributions.Normal(priors["mu"]["mean"], priors["mu"]["sd"]),
        "phi": distributions.LogitD(distributions.Beta(priors["phi"]["a"], priors["phi"]["b"])),
        "sigma": distributions.Normal(priors["sigma"]["mu"], priors["sigma"]["sigma"]),
    }
    prior = distributions.StructDist(laws)
    start, walk = np.array([tuple(free.mean(axis=1))], prior.dtype), np.cov(free) * 2.38**2 / len(free)
    sampler = mcmc.PMMH(
        draws, ssm_cls=_from_free, prior=prior, data=returns, Nx=count, theta0=start, adaptive=False, rw_cov=walk
    )
    started = time.perf_counter()
    sampler.run()
    seconds, chain = time.perf_counter() - started, sampler.chain.theta
    found = np.array([chain["mu"], np.tanh(chain["phi"] / 2), np.exp(chain["sigma"])])
    return {"seconds": seconds, "draws": found[:, :, None].tolist()}


serve(bootstrap, pmmh)
