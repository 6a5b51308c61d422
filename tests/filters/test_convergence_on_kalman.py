"""`local-level` has an exact answer, so every filter and smoother can be seen to converge on it."""

import functools

import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from tickwise import Stream
from tickwise.numerics.schemes import SCHEMES

FIXED = {"level_sigma": 1.0, "noise_sigma": 1.5}
GENERATOR = np.random.default_rng(0)
LEVELS = 500 + GENERATOR.normal(0, 1, 31).cumsum() + GENERATOR.normal(0, 1.5, 31)


@functools.cache
def exact(count):
    model = UnobservedComponents(LEVELS[:count], "local level", use_exact_diffuse=True)
    return model.smooth([FIXED["noise_sigma"] ** 2, FIXED["level_sigma"] ** 2])


def run(count=31, **spec):
    stream = Stream("local-level", input="level", fixed=FIXED, **spec)
    return stream, [stream.update(level) for level in LEVELS[:count]][1:]


def errors(count, **spec):
    """Of the filtered mean, the log predictive density and the smoothed mean."""
    (stream, posteriors), answer = run(count, **spec), exact(count)
    return (
        [each.state.value.mean for each in posteriors] - answer.filtered_state[0, 1:],
        [each.log_predictive for each in posteriors] - answer.llf_obs[1:],
        [each.state.value.mean for each in stream.smoothed()] - answer.smoothed_state[0, 1:],
    )


def test_the_default_algorithm_is_the_kalman_filter_and_smoother():
    assert np.abs(errors(31, particles=16)).max() < 1e-5
    (stream, posteriors), answer = run(particles=16), exact(31)
    for found, variances in ((posteriors, answer.filtered_state_cov), (stream.smoothed(), answer.smoothed_state_cov)):
        assert [each.state.value.sd**2 for each in found] == pytest.approx(variances[0, 0, 1:], rel=1e-5)
    ahead = answer.get_forecast(5)
    assert [each.return_.sd for each in stream.forecast(5)] == pytest.approx(ahead.se_mean, rel=0.025)
    assert posteriors[-1].forecast.price.quantiles["0.95"] == pytest.approx(ahead.conf_int(alpha=0.1)[0, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        *((algorithm, {"resampling": scheme}) for algorithm in ("bootstrap", "auxiliary") for scheme in SCHEMES),
        ("bootstrap", {"resample_below": 0}),
    ],
    ids=str,
)
def test_errors_fall_as_the_root_of_the_particles(algorithm, options):
    # With no resampling the rate holds only while some particles are left, so SIS has a short series.
    count, sizes = 6 if options.get("resample_below") == 0 else 31, []
    for particles in (128, 8192):
        spec = {"algorithm": algorithm, "options": options, "particles": particles}
        found = np.array([errors(count, seed=seed, **spec) for seed in range(240 // count)])
        sizes.append(np.sqrt(np.mean(found**2, axis=(0, 2))))
    # 64 times the particles is an eighth of the error. Each error is measured to about 10%.
    assert np.log(sizes[0] / sizes[1]) == pytest.approx([np.log(8)] * 3, abs=0.45)


def test_sis_degenerates_and_the_fully_adapted_filter_keeps_equal_weights():
    assert run(algorithm="bootstrap", options={"resample_below": 0})[1][-1].health.ess < 20
    assert min(each.health.ess for each in run(algorithm="auxiliary")[1]) == pytest.approx(4096)


@pytest.mark.parametrize("algorithm", ["bootstrap", "auxiliary"])
def test_the_likelihood_estimate_is_unbiased(algorithm):
    runs = [run(12, algorithm=algorithm, particles=16, seed=seed)[1] for seed in range(500)]
    logs = np.array([sum(each.log_predictive for each in found) for found in runs]) - exact(12).llf_obs[1:].sum()
    assert abs(np.exp(logs).mean() - 1) < 3.5 * np.exp(logs).std() / np.sqrt(len(logs))
    # Its log is biased, which shows that there are too few particles for the check above to pass by precision alone.
    assert logs.mean() < -2 * logs.std() / np.sqrt(len(logs))
