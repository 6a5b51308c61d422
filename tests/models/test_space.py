import numpy as np
import pytest
from scipy import stats

from tickwise import FitError, Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.models.data import Frame
from tickwise.models.space import to_floats

CASES = [
    ("sigma_0", {"family": "lognormal", "mu": -4, "sigma": 0.5}, stats.lognorm(0.5, scale=np.exp(-4))),
    ("sigma_0", {"family": "gamma", "shape": 3, "rate": 200}, stats.gamma(3, scale=1 / 200)),
    ("sigma_0", {"family": "inverse-gamma", "shape": 4, "scale": 0.05}, stats.invgamma(4, scale=0.05)),
    ("sigma_0", {"family": "half-normal", "sd": 0.02}, stats.halfnorm(scale=0.02)),
    ("sigma_0", {"family": "uniform", "low": 0.01, "high": 0.03}, stats.uniform(0.01, 0.02)),
    ("sigma_0", {"family": "beta", "a": 2, "b": 90}, stats.beta(2, 90)),
    ("nu_0", {"family": "normal", "mean": 4, "sd": 3}, stats.truncnorm(-1.9 / 3, 16 / 3, 4, 3)),
    ("nu_0", {"family": "beta", "a": 2, "b": 5}, stats.beta(2, 5, 2.1, 17.9)),
]
ONE_REGIME = {"regimes": 1, "noise": "t"}


@pytest.mark.parametrize(("name", "prior", "law"), CASES)
def test_draws_from_a_prior_follow_it_in_the_user_s_units(name, prior, law):
    space = make_plan({"model": "hmm", "options": ONE_REGIME, "priors": {name: prior}}).space(Frame(0.37))
    theta = space.constrain(to_floats(space.sample_prior(np.random.default_rng(0), 5000)))
    values = theta[0] * 0.37 if name == "sigma_0" else theta[1]
    assert stats.kstest(values, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("name", "prior", "law"), CASES)
def test_with_no_data_the_sampler_gives_back_the_prior(name, prior, law):
    spec = {"options": ONE_REGIME, "priors": {name: prior}, "input": "return", "warmup": 2}
    found = Stream("hmm", history=[None, None], **spec).fit.parameters[name]
    assert abs(found.mean - law.mean()) < 4 * law.std() / np.sqrt(found.ess)
    assert law.cdf([found.q05, found.q50, found.q95]) == pytest.approx([0.05, 0.5, 0.95], abs=2 / np.sqrt(found.ess))


def test_priors_that_contradict_the_order_of_regimes_fail_with_the_reason():
    priors = {
        "sigma_0": {"family": "uniform", "low": 1, "high": 2},
        "sigma_1": {"family": "uniform", "low": 0.01, "high": 0.02},
    }
    with pytest.raises(FitError, match=r"priors.*calmest first"):
        Stream("hmm", history=[1, 2, 1.5], warmup=3, priors=priors)
