"""The stochastic volatility family in plain float64, on scipy and arch. It shares no code with the product."""

import numpy as np
from arch.univariate import SkewStudent
from scipy import special, stats

from tests.support.references import stationary_law, transition_matrix

CORE = {"mu": -9.0, "phi": 0.95, "sigma": 0.25}
PRESETS = {
    "sv": CORE,
    "sv-t": CORE | {"nu": 5.0},
    "sv-ged": CORE | {"nu": 1.2},
    "sv-mixture": {"phi": 0.95, "sigma": 0.25, "mean_0": -12.0, "mean_1": -9.5}
    | {"variance_0": 5.0, "variance_1": 1.5, "weight": 0.6},
    "svj": CORE | {"jump_rate": 0.03, "jump_mean": -0.02, "jump_sigma": 0.04},
    "mssv": {"mu_0": -10.0, "mu_1": -7.5, "phi": 0.7, "sigma": 0.3, "p_0_1": 0.02, "p_1_0": 0.05},
    "sv-leverage": CORE | {"drift": 0.001, "nu": 6.0, "skew": -0.3, "rho": -0.7},
}


def _ged(nu):
    return stats.gennorm(nu, scale=np.sqrt(special.gamma(1 / nu) / special.gamma(3 / nu)))


def _components(p):
    return [(p["weight"] if k else 1 - p["weight"], p[f"mean_{k}"], np.sqrt(p[f"variance_{k}"])) for k in (0, 1)]


def cdf(model, p, y, x):
    """Of the return y, given the log variances x."""
    sd = np.exp(x / 2)
    if model == "sv-t":
        return stats.t.cdf(y / sd / np.sqrt(1 - 2 / p["nu"]), p["nu"])
    if model == "sv-ged":
        return _ged(p["nu"]).cdf(y / sd)
    if model == "sv-mixture":
        inside = sum(w * special.ndtr((np.log(y * y + 1e-300) - x - m) / s) for w, m, s in _components(p))
        return 0.5 + 0.5 * np.sign(y) * inside
    if model == "svj":
        jumped = special.ndtr((y - p["jump_mean"]) / np.hypot(sd, p["jump_sigma"]))
        return (1 - p["jump_rate"]) * special.ndtr(y / sd) + p["jump_rate"] * jumped
    if model == "sv-leverage":
        return SkewStudent().cdf((y - p["drift"]) / sd, [p["nu"], p["skew"]])
    return special.ndtr(y / sd)


def density(model, p, y, x, half_width=0.0):
    """The mean over a cell, or over a sliver of one."""
    half = half_width or 1e-4 * abs(y)
    return (cdf(model, p, y + half, x) - cdf(model, p, y - half, x)) / (2 * half)


def levels(p):
    return np.array([value for name, value in p.items() if name.startswith("mu")] or [0.0])


class GridFilter:
    """The forward algorithm on a fine fixed grid. `predicted` and `filtered` are by step, regime and node."""

    def __init__(self, model, p, returns, half_width=0.0, nodes=250):
        mus, spread = levels(p), p["sigma"] / np.sqrt(1 - p["phi"] ** 2)
        self.model, self.p, self.matrix = model, p, transition_matrix(p, len(mus))
        self.x = np.linspace(mus.min() - 7 * spread, mus.max() + 7 * spread, nodes)
        law = stats.norm.pdf(self.x, mus[:, None], spread)
        law *= (stationary_law(self.matrix) / law.sum(axis=1))[:, None]
        self.predicted, self.filtered, self.scores, self.moves = [], [], [], []
        plain = self._moves(np.nan)
        for last, y in zip([np.nan, *returns], [*returns, np.nan], strict=True):
            self.moves.append(self._moves(last) if "rho" in p else plain)
            self.predicted.append(np.einsum("ki,kij->kj", self.matrix.T @ law, self.moves[-1]))
            joint = self.predicted[-1] * (1 if np.isnan(y) else density(model, p, y, self.x, half_width))
            law = joint / joint.sum()
            self.filtered.append(law)
            self.scores.append(np.log(joint.sum()))
        self.filtered.pop()
        self.scores.pop()

    def _moves(self, last):
        p, mus, sd = self.p, levels(self.p)[:, None], self.p["sigma"]
        means = mus + p["phi"] * (self.x - mus)
        if np.isfinite(last):
            means = means + sd * p["rho"] * np.clip((last - p["drift"]) * np.exp(-self.x / 2), -10, 10)
            sd = sd * np.sqrt(1 - p["rho"] ** 2)
        return np.exp(-0.5 * ((self.x - means[:, :, None]) / sd) ** 2) * np.diff(self.x[:2]) / sd / np.sqrt(2 * np.pi)

    def next_cdf(self, y):
        return (self.predicted[-1] * cdf(self.model, self.p, y, self.x)).sum()

    def smoothed(self):
        laws = [self.filtered[-1]]
        for t in range(len(self.filtered) - 2, -1, -1):
            ratios = np.einsum("kij,kj->ki", self.moves[t + 1], laws[-1] / np.maximum(self.predicted[t + 1], 1e-300))
            laws.append(self.filtered[t] * (self.matrix @ ratios))
        return np.array(laws[::-1])


def simulate(model, p, count, seed):
    generator, mus = np.random.default_rng(seed), levels(p)
    noise, etas, matrix = (
        _noise(model, p, count, generator),
        generator.standard_normal(count),
        transition_matrix(p, len(mus)),
    )
    if "rho" in p:
        etas[1:] = p["rho"] * np.clip(noise[:-1], -10, 10) + np.sqrt(1 - p["rho"] ** 2) * etas[1:]
    regime = generator.choice(len(mus), p=stationary_law(matrix))
    xs = [generator.normal(mus[regime], p["sigma"] / np.sqrt(1 - p["phi"] ** 2))]
    for eta, uniform in zip(etas, generator.random(count), strict=True):
        regime = int((uniform > matrix[regime].cumsum()[:-1]).sum())
        xs.append(mus[regime] + p["phi"] * (xs[-1] - mus[regime]) + p["sigma"] * eta)
    returns = p.get("drift", 0) + np.exp(np.array(xs[1:]) / 2) * noise
    if model == "svj":
        returns += (generator.random(count) < p["jump_rate"]) * generator.normal(p["jump_mean"], p["jump_sigma"], count)
    return returns


def _noise(model, p, count, generator):
    if model == "sv-t":
        return generator.standard_t(p["nu"], count) * np.sqrt(1 - 2 / p["nu"])
    if model == "sv-ged":
        return _ged(p["nu"]).rvs(count, random_state=generator)
    if model == "sv-leverage":
        return SkewStudent().ppf(generator.random(count), [p["nu"], p["skew"]])
    if model == "sv-mixture":
        logs = [generator.normal(mean, sd, count) for _, mean, sd in _components(p)]
        return generator.choice([-1, 1], count) * np.exp(
            np.where(generator.random(count) < p["weight"], *logs[::-1]) / 2
        )
    return generator.standard_normal(count)
