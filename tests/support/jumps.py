"""The jump-diffusion model again, in plain numpy and scipy, sharing no code with the product."""

import itertools
import math

import numpy as np
from scipy import linalg, stats

KINDS = ("value", "trend", "joint")
START = 1_600_000_000 * 10**9
PLAIN = {"value_reversion": 0.0, "trend_reversion": 0.05, "value_sigma": 0.5, "trend_sigma": 0.02, "noise_sigma": 0.5}
JUMPY = PLAIN | {
    "outlier_rate": 0.004,
    "outlier_sigma": 15.0,
    "value_jump_rate": 0.003,
    "trend_jump_rate": 0.001,
    "joint_jump_rate": 0.001,
    "value_jump_sigma": 15.0,
    "trend_jump_sigma": 0.5,
}
MODEL = {"model": "jump-diffusion", "input": "level"}
STEADY = MODEL | {"options": {"activity": False}}


def drift_matrix(truth):
    return np.array([[-truth["value_reversion"], 1], [0, -truth["trend_reversion"]]])


def van_loan(truth, gap):
    """The flow and the added covariance, by one matrix exponential."""
    drift, rates = drift_matrix(truth), np.diag([truth["value_sigma"] ** 2, truth["trend_sigma"] ** 2])
    whole = linalg.expm(np.block([[-drift, rates], [np.zeros((2, 2)), drift.T]]) * gap)
    return whole[2:, 2:].T, whole[2:, 2:].T @ whole[:2, 2:]


def jump_sds(truth, kind):
    return np.array([truth["value_jump_sigma"] * (kind != "trend"), truth["trend_jump_sigma"] * (kind != "value")])


def carried_jump(truth, kind, elapsed):
    """A matrix whose columns are a jump's two standard parts, `elapsed` later."""
    return linalg.expm(drift_matrix(truth) * elapsed) * jump_sds(truth, kind)


def first_covariance(truth):
    reversion = truth["trend_reversion"]
    return np.diag([truth["noise_sigma"] ** 2, truth["trend_sigma"] ** 2 / (2 * reversion) if reversion else 0])


def as_ticks(gaps, values):
    times = START + np.cumsum(np.rint(np.r_[0, gaps] * 1e9).astype(np.int64))
    return [{"time": int(time), "price": float(value)} for time, value in zip(times, values, strict=True)]


def draw_events(truth, gaps, generator):
    """For each gap, a list of (kind, time from the jump to the tick), and whether the tick is an outlier."""
    jumps = [
        [
            (kind, generator.uniform(0, gap))
            for kind in KINDS
            for _ in range(generator.poisson(truth.get(f"{kind}_jump_rate", 0) * gap))
        ]
        for gap in gaps
    ]
    return jumps, generator.random(len(gaps)) < truth.get("outlier_rate", 0)


def draw_series(truth, gaps, jumps, outliers, generator):
    """The observations, from a first one of 0, and the true states."""
    states, values = [np.sqrt(np.diag(first_covariance(truth))) * generator.normal(size=2)], [0.0]
    transitions = {gap: van_loan(truth, gap) for gap in set(gaps)}
    for gap, own, outlier in zip(gaps, jumps, outliers, strict=True):
        flow, added = transitions[gap]
        state = flow @ states[-1] + np.linalg.cholesky(added + 1e-20 * np.eye(2)) @ generator.normal(size=2)
        states.append(state + sum(carried_jump(truth, *jump) @ generator.normal(size=2) for jump in own))
        values.append(states[-1][0] + generator.normal(0, truth["outlier_sigma" if outlier else "noise_sigma"]))
    return np.array(values), np.array(states)


def simulate(truth, count, seed, even=False):
    generator = np.random.default_rng(seed)
    gaps = np.ones(count - 1) if even else np.round(generator.exponential(size=count - 1), 2) + 0.01
    jumps, outliers = draw_events(truth, gaps, generator)
    values, states = draw_series(truth, gaps, jumps, outliers, generator)
    return as_ticks(gaps, values), states, [[], *jumps], np.r_[False, outliers]


def kalman_filter(truth, gaps, values, anchor=0.0):
    """For each tick after the first: the mean, the covariance, and the tick's predictive law."""
    mean, covariance = np.array([values[0] - anchor, 0]), first_covariance(truth)
    for gap, value in zip(gaps, values[1:], strict=True):
        flow, added = van_loan(truth, gap)
        mean, covariance = flow @ mean, flow @ covariance @ flow.T + added
        law = stats.norm(mean[0] + anchor, math.sqrt(covariance[0, 0] + truth["noise_sigma"] ** 2))
        gain = covariance[0] / law.var()
        mean, covariance = mean + gain * (value - law.mean()), covariance - np.outer(gain, covariance[0])
        yield mean + np.array([anchor, 0]), covariance, law


def _gap_cases(truth, gap):
    """Up to two jumps, by Gauss-Legendre in their times: the prior weight, the jumps, and whether it is an outlier."""
    rates = {kind: truth[f"{kind}_jump_rate"] for kind in KINDS}
    for count, order in ((0, 1), (1, 4), (2, 2)):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        singles = [
            (rates[kind] * gap * w / 2, (kind, gap * (x + 1) / 2))
            for kind in KINDS
            for x, w in zip(nodes, weights, strict=True)
        ]
        for chosen in itertools.product(singles, repeat=count):
            weight = math.exp(-sum(rates.values()) * gap) * math.prod(w for w, _ in chosen) / math.factorial(count)
            for outlier, share in ((False, 1 - truth["outlier_rate"]), (True, truth["outlier_rate"])):
                yield weight * share, [jump for _, jump in chosen], outlier


def enumerate_histories(truth, gaps, values):
    """Each history's joint weight with the data, its last mean state, and its jumps and outliers by gap."""
    weights, means, covariances = np.ones(1), np.array([[values[0], 0.0]]), first_covariance(truth)[None]
    jumped, outliers = np.zeros((1, 0), bool), np.zeros((1, 0), bool)
    for gap, value in zip(gaps, values[1:], strict=True):
        (flow, added), cases = van_loan(truth, gap), list(_gap_cases(truth, gap))
        roots = [[carried_jump(truth, *jump) for jump in jumps] for _, jumps, _ in cases]
        extra = np.array([added + sum(root @ root.T for root in own) for own in roots])
        old, case = np.divmod(np.arange(len(weights) * len(cases)), len(cases))
        has_jump, is_outlier = (np.array([bool(each[column]) for each in cases])[case] for column in (1, 2))
        means, covariances = (means @ flow.T)[old], (flow @ covariances @ flow.T)[old] + extra[case]
        variances = covariances[:, 0, 0] + np.where(is_outlier, truth["outlier_sigma"], truth["noise_sigma"]) ** 2
        weights = (
            weights[old]
            * np.array([each[0] for each in cases])[case]
            * stats.norm.pdf(value, means[:, 0], np.sqrt(variances))
        )
        gains = covariances[:, 0] / variances[:, None]
        means, covariances = (
            means + gains * (value - means[:, :1]),
            covariances - gains[:, :, None] * covariances[:, None, 0],
        )
        jumped, outliers = np.column_stack([jumped[old], has_jump]), np.column_stack([outliers[old], is_outlier])
    return weights, means, jumped, outliers


SHORT_TRUTH = JUMPY | {
    "value_reversion": 0.2,
    "trend_reversion": 0.3,
    "outlier_rate": 0.05,
    "outlier_sigma": 3.0,
    **{f"{kind}_jump_rate": rate for kind, rate in zip(KINDS, (0.02, 0.03, 0.015), strict=True)},
    "value_jump_sigma": 3.0,
    "trend_jump_sigma": 2.5,
}
SHORT_GAPS, SHORT_VALUES = [1.0, 1.5, 0.6], [0.0, 0.3, 3.2, 2.4]
