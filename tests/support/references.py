"""Plain float64 implementations, on scipy, that share no code with the product."""

import numpy as np
from scipy import stats

ELLIS = {"sigma_0": 0.006, "sigma_1": 0.014, "nu_1": 5.0, "p_0_1": 0.02, "p_1_0": 0.04}


def transition_matrix(parameters, regimes):
    matrix = np.array([[parameters.get(f"p_{i}_{j}", 0.0) for j in range(regimes)] for i in range(regimes)])
    return matrix + np.diag(1 - matrix.sum(axis=1))


def stationary_law(matrix):
    values, vectors = np.linalg.eig(matrix.T)
    law = vectors[:, np.argmax(values.real)].real
    return law / law.sum()


def regime_laws(parameters):
    regimes = sum(name.startswith("sigma_") for name in parameters)
    return [
        stats.t(parameters[f"nu_{k}"], scale=parameters[f"sigma_{k}"])
        if f"nu_{k}" in parameters
        else stats.norm(scale=parameters[f"sigma_{k}"])
        for k in range(regimes)
    ]


def forward_filter(parameters, returns, cells=None):
    """The filtered regime probabilities and the log predictive density of each return. NaN is a missing return."""
    laws = regime_laws(parameters)
    if cells is None:
        densities = np.column_stack([law.pdf(returns) for law in laws])
    else:
        low, high = cells
        densities = np.column_stack([(law.cdf(high) - law.cdf(low)) / (high - low) for law in laws])
    matrix = transition_matrix(parameters, len(laws))
    law, filtered, scores = stationary_law(matrix), [], []
    for row in np.nan_to_num(densities, nan=1.0):
        joint = law @ matrix * row
        law = joint / joint.sum()
        filtered.append(law)
        scores.append(np.log(joint.sum()))
    return np.array(filtered), np.array(scores)


def simulate_returns(parameters, count, seed):
    generator, laws = np.random.default_rng(seed), regime_laws(parameters)
    matrix = transition_matrix(parameters, len(laws))
    regime, path = generator.choice(len(laws), p=stationary_law(matrix)), []
    for uniform in generator.random(count):
        regime = int((uniform > matrix[regime].cumsum()[:-1]).sum())
        path.append(regime)
    draws = np.array([law.rvs(count, random_state=generator) for law in laws])
    return draws[path, np.arange(count)]


def simulate_prices(count, seed, parameters=ELLIS):
    return (100 * np.exp(np.cumsum(simulate_returns(parameters, count, seed)))).tolist()


def numbers_in(document):
    if isinstance(document, dict | list):
        for value in document.values() if isinstance(document, dict) else document:
            yield from numbers_in(value)
    elif isinstance(document, float):
        yield document
