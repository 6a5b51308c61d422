"""The `arch` library's models, scored one step ahead."""

import numpy as np
from arch import arch_model

PEERS = {
    "GARCH t": {"dist": "t"},
    "GJR t": {"o": 1, "dist": "t"},
    "GJR skewed t": {"o": 1, "dist": "skewt"},
    "EGARCH skewed t": {"vol": "EGARCH", "o": 1, "dist": "skewt"},
}


def arch_scores(returns, parameters, **options):
    """Each return's log predictive density, its PIT and its volatility."""
    model = arch_model(returns, rescale=False, **options)
    run, noise = model.fix(parameters), model.distribution
    shape, sds = np.asarray(parameters)[len(parameters) - noise.num_params :], run.conditional_volatility
    return noise.loglikelihood(shape, run.resid, sds**2, individual=True), noise.cdf(run.resid / sds, shape), sds


def arch_fit(returns, **options):
    return arch_model(returns, rescale=False, **options).fit(disp="off", show_warning=False)
