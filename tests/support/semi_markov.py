"""The hidden semi-Markov model by brute force, on scipy. It shares no code with the product."""

import itertools

import numpy as np
from scipy import stats

from tests.support.references import stationary_law

TWO = {"mu_0": 0.5, "mu_1": -1.0, "ar_0": 0.8, "ar_1": 0.3, "sigma_0": 0.6, "sigma_1": 1.5}
NEGBIN = {"r_0": 4.0, "r_1": 0.7, "q_0": 0.5, "q_1": 0.3}
THREE = {"mu_0": 5.0, "mu_1": 0.0, "mu_2": -5.0, "sigma_0": 0.5, "sigma_1": 1.5, "sigma_2": 2.5}
"""With the next two, the paper's three regimes, calmest first."""
THREE_STAYS = {"lambda_0": 30.0, "lambda_1": 10.0, "lambda_2": 5.0}
THREE_MOVES = {"p_0_1": 0.8, "p_0_2": 0.2, "p_1_0": 0.8, "p_1_2": 0.2, "p_2_0": 0.8, "p_2_1": 0.2}


def count_regimes(p):
    return sum(name.startswith("sigma") for name in p)


def duration_laws(p):
    return [
        stats.poisson(p[f"lambda_{k}"]) if "lambda_0" in p else stats.nbinom(p.get(f"r_{k}", 1), p[f"q_{k}"])
        for k in range(count_regimes(p))
    ]


def moves(p):
    regimes = range(count_regimes(p))
    return np.array([[p.get(f"p_{i}_{j}", float(i != j)) for j in regimes] for i in regimes])


def noise_law(p, k, before):
    mean = p[f"mu_{k}"] + p.get(f"ar_{k}", 0) * before
    return stats.t(p[f"nu_{k}"], mean, p[f"sigma_{k}"]) if "nu_0" in p else stats.norm(mean, p[f"sigma_{k}"])


def enumerate_paths(p, levels, reach=400):
    """Every path of regimes for the levels after the first, with its joint density and the law of its last stay's end.

    The last array is by path and by how many steps that stay has left.
    """
    laws, matrix, count = duration_laws(p), moves(p), len(levels) - 1
    visits, lengths = stationary_law(matrix), np.arange(reach + count)
    densities = np.array([noise_law(p, k, levels[:-1]).pdf(levels[1:]) for k in range(len(laws))])
    whole = np.array([law.pmf(lengths) for law in laws])
    # The first stay began at any earlier time, so what is seen of it has the law of a residual life.
    first = (
        np.array([law.sf(lengths - 1) for law in laws]) * visits[:, None] / (visits @ [1 + law.mean() for law in laws])
    )
    paths, joints = np.array(list(itertools.product(range(len(laws)), repeat=count))), []
    for path in paths:
        stays = [(k, len(list(run))) for k, run in itertools.groupby(path)]
        weight = densities[path, np.arange(count)].prod()
        for index, ((k, length), (following, _)) in enumerate(itertools.pairwise(stays)):
            weight *= (whole if index else first)[k, length - 1] * matrix[k, following]
        k, length = stays[-1]
        joints.append(weight * (whole if len(stays) > 1 else first)[k, length - 1 :][:reach])
    return paths, np.array(joints)


def simulate(p, count, seed):
    """Levels and regimes. A run-up is thrown away, so that they start from the stationary law."""
    generator, laws, matrix, regimes = np.random.default_rng(seed), duration_laws(p), moves(p), [0]
    while len(regimes) < count + 600:
        k = generator.choice(len(laws), p=matrix[regimes[-1]])
        regimes += [k] * (1 + laws[k].rvs(random_state=generator))
    levels = [0.0]
    for k in regimes[: count + 600]:
        noise = generator.standard_t(p[f"nu_{k}"]) if "nu_0" in p else generator.normal()
        levels.append(p[f"mu_{k}"] + p.get(f"ar_{k}", 0) * levels[-1] + p[f"sigma_{k}"] * noise)
    return np.array(levels[-count:]), np.array(regimes[600 : count + 600])
