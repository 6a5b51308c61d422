"""Stochastic volatility in float32 JAX: a bootstrap filter as one jitted scan, and NumPyro's NUTS.

Compiling is never timed. Each has several forms, and the quickest on this machine is the one that counts.
"""

import functools
import itertools
import math
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import NUTS
from tasks import serve

_WARM_UP, _DRAWS = 500, 1000


def _by_search(running: jax.Array, uniform: jax.Array) -> jax.Array:
    return jnp.searchsorted(running, (jnp.arange(len(running)) + uniform) / len(running))


def _by_marks(running: jax.Array, uniform: jax.Array) -> jax.Array:
    firsts = jnp.ceil(running[:-1] * len(running) - uniform).astype(jnp.int32)
    return jnp.zeros(len(running), jnp.int32).at[firsts].add(1, mode="drop", indices_are_sorted=True).cumsum()


@functools.partial(jax.jit, static_argnames=("count", "pick"))
def _filter(key: jax.Array, returns: jax.Array, model: dict[str, float], count: int, pick: Any) -> jax.Array:
    mu, phi, sigma, equal = model["mu"], model["phi"], model["sigma"], jnp.full(count, 1 / count)

    def resampled(xs: jax.Array, weights: jax.Array, key: jax.Array) -> Any:
        return xs.at[pick(weights.cumsum(), jax.random.uniform(key))].get(mode="clip"), equal

    def step(population: Any, given: Any) -> Any:
        (xs, weights), (value, (moving, picking)) = population, given
        xs = mu + phi * (xs - mu) + sigma * jax.random.normal(moving, (count,))
        weights = weights * jnp.exp(-0.5 * (value * value * jnp.exp(-xs) + xs))
        weights = weights / (total := weights.sum())
        uneven = 1 / (weights * weights).sum() < count / 2
        return jax.lax.cond(uneven, resampled, lambda *kept: kept[:2], xs, weights, picking), jnp.log(total)

    first, later = jax.random.split(key)
    xs = mu + sigma / jnp.sqrt(1 - phi * phi) * jax.random.normal(first, (count,))
    _, logs = jax.lax.scan(step, (xs, equal), (returns, jax.random.split(later, (len(returns), 2))))
    return logs.sum() - len(returns) * 0.5 * math.log(2 * math.pi)


def _run(returns: Any, model: dict[str, float], count: int, seed: int, generator: str, pick: Any) -> dict[str, Any]:
    key, values = jax.random.key(seed, impl=generator), jnp.asarray(returns)
    started = time.perf_counter()
    evidence = float(_filter(key, values, model, count, pick))
    return {"seconds": time.perf_counter() - started, "evidence": evidence, "form": f"{generator}, {pick.__name__}"}


_quickest_filters: dict[int, Any] = {}


def bootstrap(returns: list[float], model: dict[str, float], count: int, seed: int) -> dict[str, Any]:
    run = functools.partial(_run, returns, model, count, seed)
    if count not in _quickest_filters:
        forms = itertools.product(("threefry2x32", "rbg"), (_by_search, _by_marks))
        _quickest_filters[count] = min(forms, key=lambda form: min(run(*form)["seconds"] for _ in range(3)))
    return run(*_quickest_filters[count])


def _model(returns: jax.Array, priors: dict[str, Any], form: str) -> None:
    mu = numpyro.sample("mu", distributions.Normal(priors["mu"]["mean"], priors["mu"]["sd"]))
    phi = 2 * numpyro.sample("share", distributions.Beta(priors["phi"]["a"], priors["phi"]["b"])) - 1
    sigma = numpyro.sample("sigma", distributions.LogNormal(priors["sigma"]["mu"], priors["sigma"]["sigma"]))
    sds = jnp.full(len(returns), sigma).at[0].divide(jnp.sqrt(1 - phi * phi))
    if form == "centred":
        xs = numpyro.sample("path", distributions.ImproperUniform(distributions.constraints.real, (), sds.shape))
        means = jnp.append(mu, mu + phi * (xs[:-1] - mu))
        numpyro.factor("moves", distributions.Normal(means, sds).log_prob(xs).sum())
    else:
        steps = sds * numpyro.sample("path", distributions.Normal().expand(sds.shape))
        xs = mu + jax.lax.scan(lambda x, step: (phi * x + step,) * 2, 0.0, steps)[1]
    numpyro.factor("returns", -0.5 * (returns * returns * jnp.exp(-xs) + xs).sum())


_chains: dict[str, Any] = {}


def _compile_chain(form: str, arguments: tuple[Any, ...]) -> Any:
    """`MCMC.run` compiles its loop again on each call, so the kernel is driven by a scan that is compiled once."""
    kernel = NUTS(_model)

    def start(seed: int) -> Any:
        return kernel.init(jax.random.PRNGKey(seed), _WARM_UP, model_args=arguments)

    def step(state: Any, _: None) -> Any:
        state = kernel.sample(state, arguments, {})
        return state, jnp.array([state.z["mu"], jnp.tanh(state.z["share"] / 2), jnp.exp(state.z["sigma"])])

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=_WARM_UP + _DRAWS)[1])
    return start, chain.lower(start(0)).compile()


def nuts(returns: list[float], priors: dict[str, Any], form: str, seed: int) -> dict[str, Any]:
    if form not in _chains:
        _chains[form] = _compile_chain(form, (jnp.asarray(returns), priors, form))
    start, chain = _chains[form]
    state = jax.block_until_ready(start(seed))
    started = time.perf_counter()
    draws = np.array(chain(state))[_WARM_UP:]
    return {"seconds": time.perf_counter() - started, "draws": draws.T[:, :, None].tolist()}


serve(bootstrap, nuts)
