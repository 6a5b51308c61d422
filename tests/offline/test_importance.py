import numpy as np
import pytest
from scipy import stats

from tickwise.offline.convergence import diagnose
from tickwise.offline.importance import fit_proposal, reweigh_draws
from tickwise.offline.moves import Chains

LAWS = stats.loggamma(3), stats.t(6, 1, 2), stats.norm(-4, 0.1)


def reweighed(seed, offset):
    """From a normal start that is too narrow, and this many sd off."""

    def target(free):
        return Chains(free, np.zeros(free.shape[1]), sum(law.logpdf(row) for law, row in zip(LAWS, free, strict=True)))

    generator = np.random.default_rng(seed)
    start = np.array([generator.normal(law.mean() + offset * law.std(), 0.8 * law.std(), 4000) for law in LAWS])
    return reweigh_draws(target, fit_proposal(start, generator), 480, generator, lambda _: None)


def test_the_draws_are_the_target_s_and_are_worth_as_many_as_they_claim():
    runs = [reweighed(seed, 0.7) for seed in range(30)]
    for row, law in enumerate(LAWS):
        errors = [(run[row].mean() - law.mean()) / law.std() * np.sqrt(diagnose(run[row])[1]) for run in runs]
        assert np.sqrt(np.mean(np.square(errors))) < 1.4
        assert np.mean([run[row].std() for run in runs]) == pytest.approx(law.std(), rel=0.04)


def test_it_gives_up_on_a_start_that_is_far_off():
    assert reweighed(0, 200) is None
