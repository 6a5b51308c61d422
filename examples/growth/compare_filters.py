"""Runs SIS, SISR, the auxiliary filter and Liu-West on one series from the growth model, with Lopes's parameters.

The first three know the parameters. Liu-West learns them, from a seed on the first 50 ticks.
"""

import math

import numpy as np
from growth_model import Growth

from tickwise import Stream
from tickwise.modelling import register

TRUTH = {"alpha": 0.5, "beta": 25.0, "gamma": 8.0, "tau": 1.0, "gain": 0.05, "sigma": math.sqrt(10)}
SEEDED, TICKS = 50, 250
FILTERS = {
    "SIS": {"algorithm": "bootstrap", "options": {"resample_below": 0}, "fixed": TRUTH},
    "SISR": {"algorithm": "bootstrap", "options": {"resample_below": 1}, "fixed": TRUTH},
    "auxiliary": {"algorithm": "auxiliary", "fixed": TRUTH},
    "Liu-West": {"algorithm": "liu-west", "fixed": {"gain": TRUTH["gain"]}},
}


def simulate() -> tuple[np.ndarray, np.ndarray]:
    generator, states = np.random.default_rng(0), [0.1]
    for t in range(TICKS):
        x = states[-1]
        states.append(0.5 * x + 25 * x / (1 + x * x) + 8 * math.cos(1.2 * t) + generator.normal())
    return np.array(states[1:]), generator.normal(np.square(states[1:]) / 20, TRUTH["sigma"])


def main() -> None:
    # With this folder installed by pip, its entry point does this for every process.
    register("growth", Growth)
    states, observations = simulate()
    print(f"{'filter':<10}{'state RMSE':>12}{'median ESS':>12}{'log evidence':>14}")
    for name, spec in FILTERS.items():
        stream = Stream("growth", input="return", history=observations[:SEEDED], warmup=SEEDED, **spec)
        posteriors = [stream.update(value) for value in observations[SEEDED:]]
        errors = [each.state.hidden["x"].mean for each in posteriors] - states[SEEDED:]
        ess, evidence = (
            np.median([each.health.ess for each in posteriors]),
            sum(each.log_predictive for each in posteriors),
        )
        print(f"{name:<10}{np.sqrt(np.mean(errors**2)):>12.2f}{ess:>12.0f}{evidence:>14.1f}")
    print(f"\n{'Liu-West':<10}{'truth':>12}{'mean':>12}{'sd':>14}")
    for name, summary in posteriors[-1].parameters.items():
        print(f"{name:<10}{TRUTH[name]:>12.2f}{summary.mean:>12.2f}{summary.sd:>14.2f}")


if __name__ == "__main__":
    main()
