"""How an ensemble weighs its members."""

import math
from collections.abc import Iterable, Mapping

# No weight falls below this, so that a member comes back soon after the market starts to suit it.
_LEAST = 1e-4


def shares(weights: Mapping[str, float], names: Iterable[str]) -> dict[str, float]:
    """The weights of some of the members, made to add up to 1."""
    own = {name: weights[name] for name in names}
    total = sum(own.values())
    return {name: weight / total for name, weight in own.items()}


def log_mixture(weights: Mapping[str, float], scores: Mapping[str, float]) -> float:
    """`scores` has the log predictive densities of the members that gave one."""
    peak = max(scores.values())
    return peak + math.log(
        sum(share * math.exp(scores[name] - peak) for name, share in shares(weights, scores).items())
    )


def reweighed(
    weights: Mapping[str, float], scores: Mapping[str, float], usual: Mapping[str, float], forgetting: float
) -> dict[str, float]:
    """Bayes' rule, and then a pull towards the usual weights. A member with no score keeps its place."""
    total = log_mixture(weights, scores)
    pulled = {
        name: usual[name] * (weight / usual[name] * math.exp(scores.get(name, total) - total)) ** forgetting
        for name, weight in weights.items()
    }
    return shares({name: max(share, _LEAST) for name, share in shares(pulled, pulled).items()}, pulled)
