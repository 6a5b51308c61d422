import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy import stats

from tests.support import semi_markov
from tests.support.references import stationary_law
from tests.support.semi_markov import NEGBIN, THREE, THREE_MOVES, TWO
from tests.support.ticks import prepared
from tickwise import InputError, Stream
from tickwise.models.hsmm.durations import hazards_of
from tickwise.offline.pmmh import estimate_likelihoods

LEVELS = np.array([2.0, 2.4, 1.1, -1.5, -0.2, 0.9, 1.4, 3.9])
CASES = {
    "negbin": (TWO | NEGBIN, {}),
    "t": (TWO | NEGBIN | {"nu_0": 9.0, "nu_1": 3.0}, {"noise": "t"}),
    "poisson": (
        THREE | {"mu_0": 2.0, "mu_2": -1.0, "lambda_0": 3.0, "lambda_1": 0.5, "lambda_2": 1.5} | THREE_MOVES,
        {"regimes": 3, "ar": 0, "duration": "poisson"},
    ),
}


def run(levels, fixed, options, **spec):
    stream = Stream("hsmm", input="level", fixed=fixed, options=options, **{"particles": 16} | spec)
    return stream, [stream.update(level) for level in levels][1:]


@pytest.mark.parametrize(("fixed", "options"), CASES.values(), ids=CASES)
def test_the_exact_filter_and_smoother_agree_with_enumeration(fixed, options):
    stream, posteriors = run(LEVELS, fixed, options)
    paths, joints = semi_markov.enumerate_paths(fixed, LEVELS)
    assert sum(each.log_predictive for each in posteriors) == pytest.approx(np.log(joints.sum()), abs=1e-4)
    weights, left = joints.sum(axis=1) / joints.sum(), joints.sum(axis=0) / joints.sum()
    for t, smoothed in enumerate(stream.smoothed()):
        assert smoothed.state.regimes == pytest.approx(np.bincount(paths[:, t], weights), abs=1e-5)
    state, law = posteriors[-1].state, stats.rv_discrete(values=(np.arange(len(left)), left))
    assert state.regimes == pytest.approx(np.bincount(paths[:, -1], weights), abs=1e-5)
    expected = {"mean": law.mean(), "sd": law.std(), "q05": law.ppf(0.05), "q50": law.ppf(0.5), "q95": law.ppf(0.95)}
    assert state.regime_remaining.model_dump() == pytest.approx(expected, rel=1e-4)
    ages = np.argmax(paths[:, ::-1] != paths[:, -1:], axis=1)
    assert state.regime_age.q50 == np.searchsorted(np.bincount(ages, weights)[1:].cumsum(), 0.5) + 1
    ahead = semi_markov.enumerate_paths(fixed, np.r_[LEVELS[:-1], 3.9 + 1e-3])[1].sum() / joints.sum()
    nudged = run([*LEVELS[:-1], 3.9 + 1e-3], fixed, options)[1][-1]
    assert nudged.log_predictive - posteriors[-1].log_predictive == pytest.approx(np.log(ahead), abs=1e-5)


@pytest.mark.parametrize("longest", [2, 200])
def test_with_geometric_stays_it_is_a_hidden_markov_model(longest):
    fixed = {name: value for name, value in TWO.items() if "ar" not in name} | {"q_0": 0.01, "q_1": 0.2}
    levels, peer = semi_markov.simulate(fixed, 600, seed=0)[0], GaussianHMM(2)
    peer.transmat_, peer.n_features = np.array([[0.99, 0.01], [0.2, 0.8]]), 1
    peer.startprob_, peer.means_, peer.covars_ = stationary_law(peer.transmat_), [[0.5], [-1]], [[0.36], [2.25]]
    stream, posteriors = run(levels, fixed, {"ar": 0, "duration": "geometric", "longest": longest})
    score, smoothed = peer.score_samples(levels[1:, None])
    assert sum(each.log_predictive for each in posteriors) == pytest.approx(score, abs=2e-3)
    assert np.array([each.state.regimes for each in stream.smoothed(599)]) == pytest.approx(smoothed, abs=1e-4)
    state = posteriors[-1].state
    assert state.regime_remaining.mean == pytest.approx(np.dot(state.regimes, [99, 4]), rel=1e-4)
    longer = run(levels, fixed, {"ar": 0, "duration": "geometric", "longest": 2000})[1][-1].state
    assert state.regime_age.mean == pytest.approx(longer.regime_age.mean, rel=1e-3)
    assert state.regime_remaining.model_dump() == pytest.approx(longer.regime_remaining.model_dump(), rel=1e-3)


@pytest.mark.parametrize(
    "law", [stats.nbinom(0.01, 0.001), stats.nbinom(60, 0.3), stats.poisson(2), stats.poisson(500)]
)
def test_hazards_agree_with_scipy_far_into_either_tail(law):
    shape, rate = law.args if len(law.args) == 2 else (0, law.args[0])
    found, d = hazards_of(*np.full((2, 1, 2), (shape, rate), np.float32).T.swapaxes(1, 2).copy(), 300), np.arange(150)
    assert found[0, :150, 0] == pytest.approx(np.exp(law.logpmf(d) - law.logsf(d - 1)), rel=1e-4, abs=1e-15)


@pytest.mark.parametrize("algorithm", ["bootstrap", pytest.param("auxiliary", marks=pytest.mark.long)])
@pytest.mark.parametrize("case", ["negbin", pytest.param("poisson", marks=pytest.mark.long)])
def test_the_paper_s_particle_filter_converges_on_the_exact_one(algorithm, case):
    def figures(stream, posteriors):
        rows = [(each.log_predictive, each.state.regimes[0], each.state.regime_remaining.mean) for each in posteriors]
        return np.column_stack(
            [rows, [(each.state.regimes[0], each.state.regime_age.mean) for each in stream.smoothed()]]
        )

    levels, sizes = semi_markov.simulate(CASES[case][0], 25, seed=1)[0], []
    exact = figures(*run(levels, *CASES[case]))
    for particles in (256, 16384):
        found = [
            figures(*run(levels, *CASES[case], algorithm=algorithm, particles=particles, seed=seed))
            for seed in range(10)
        ]
        sizes.append(np.abs(found - exact).mean(axis=(0, 1)))
    assert np.log(sizes[0] / sizes[1]) == pytest.approx([np.log(8)] * 5, abs=0.5)


@pytest.mark.parametrize(("fixed", "options"), CASES.values(), ids=CASES)
def test_pmmh_s_filter_is_unbiased(fixed, options):
    _, (units, space, series, *_) = prepared(LEVELS, model="hsmm", input="level", fixed=fixed, options=options)
    thetas = space.constrain(np.empty((0, 3000), np.float32))
    logs = estimate_likelihoods(space.model, thetas, 4, series, np.random.default_rng(0)) - 7 * np.log(units.scale)
    ratios = np.exp(logs) / semi_markov.enumerate_paths(fixed, LEVELS)[1].sum()
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / np.sqrt(3000) < -np.log(ratios + 1e-300).mean()


def test_it_sees_the_same_series_as_prices_levels_or_returns():
    fixed = TWO | NEGBIN
    as_levels, as_prices = run(LEVELS, fixed, {})[1], Stream("hsmm", fixed=fixed, particles=16, history=np.exp(LEVELS))
    assert as_prices.posterior.state.regimes == pytest.approx(as_levels[-1].state.regimes, abs=1e-6)
    # Given returns, the one before the first is taken to be 0.
    from_zero, direct = run([0, *LEVELS], fixed, {})[1][-1], Stream("hsmm", input="return", fixed=fixed, history=LEVELS)
    assert direct.posterior.state.regimes == pytest.approx(from_zero.state.regimes, abs=1e-5)
    assert direct.posterior.forecast.return_.mean == pytest.approx(from_zero.forecast.return_.mean + 3.9, abs=1e-5)


def test_a_split_moves_nothing_then_or_after_a_refit():
    prices = np.exp(4 + semi_markov.simulate(TWO | NEGBIN, 310, seed=2)[0] / 100)
    spec = {"history": prices[:300], "options": {"duration": "geometric"}, "particles": 128}
    plain, split = Stream("hsmm", **spec), Stream("hsmm", **spec)
    for stream, factor in ((plain, 1), (split, 0.5)):
        stream.update(prices[299] * factor, rebase=True)
        for price in prices[300:]:
            stream.update(price * factor)
    for _ in range(2):
        assert split.posterior.forecast.return_.quantiles == pytest.approx(
            plain.posterior.forecast.return_.quantiles, abs=1e-4
        )
        plain.refit()
        split.refit()


@pytest.mark.long
def test_given_intercepts_and_moves_are_in_the_user_s_terms():
    truth = THREE | semi_markov.THREE_STAYS | THREE_MOVES
    levels, options = 50 + semi_markov.simulate(truth, 250, seed=3)[0], {"regimes": 3, "duration": "geometric"}
    priors = {"mu_0": {"family": "normal", "mean": 55, "sd": 0.01}}
    found = Stream(
        "hsmm", input="level", history=levels, options=options, priors=priors, fixed={"p_0_1": 0.7}
    ).fit.parameters
    assert (found["mu_0"].mean, found["ar_0"].mean) == pytest.approx((55, 0), abs=0.005)
    assert found["mu_2"].mean + 45 * found["ar_2"].mean == pytest.approx(45, abs=2)
    assert (found["p_0_2"].mean, found["p_1_0"].mean + found["p_1_2"].mean) == pytest.approx((0.3, 1), abs=1e-5)


@pytest.mark.long
def test_a_history_too_short_for_its_regimes_gets_a_warning():
    stream = Stream("hsmm", input="level", history=LEVELS, warmup=8, options={"regimes": 3, "duration": "geometric"})
    assert sum("3 regimes" in warning for warning in stream.posterior.health.warnings) == 2


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"options": {"regimes": 3}, "fixed": {"p_0_1": 0.2, "p_0_2": 0.2}}, "add up to 1"),
        ({"options": {"duration": "gamma"}}, "options.duration"),
        ({"options": {"longest": 2000}, "particles": 100_000}, "particles: with these options"),
    ],
)
def test_a_bad_spec_is_refused_by_name(spec, message):
    with pytest.raises(InputError, match=message):
        Stream("hsmm", **spec)
