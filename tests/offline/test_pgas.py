import numpy as np
import pytest
from scipy import stats

from tests.support import semi_markov
from tests.support.ticks import prepared, records_of
from tickwise import Stream
from tickwise.engine.fitting.fit import fit_ticks
from tickwise.engine.spec.planning import make_plan
from tickwise.models.data import Series
from tickwise.models.space import to_floats
from tickwise.numerics.random import Draws
from tickwise.offline import pgas
from tickwise.offline.convergence import diagnose
from tickwise.offline.nuts import nuts_move

GIVEN = {
    "mu_1": {"family": "normal", "mean": 0.3, "sd": 1},
    "p_0_1": {"family": "beta", "a": 2, "b": 3},
    "p_1_0": {"family": "beta", "a": 2, "b": 3},
    "p_1_2": {"family": "uniform", "low": 0.1, "high": 0.9},
    "sigma_0": {"family": "half-normal", "sd": 1},
    "sigma_1": {"family": "inverse-gamma", "shape": 3, "scale": 2},
}
SPECS = [
    {"model": "hsmm", "options": {"noise": "t"}},
    {"model": "hsmm", "options": {"regimes": 3, "duration": "poisson"}, "priors": GIVEN},
    {"model": "hsmm", "options": {"regimes": 4, "duration": "geometric", "ar": 0}},
    {"model": "hmm", "options": {"regimes": 3}},
    *({"model": model} for model in ("sv", "sv-t", "local-level")),
]


def draw_data(space, free, count, generator):
    """Paths by step, row and chain, and each chain's series."""
    model, theta, rows = space.model.drawn(), space.constrain(to_floats(free)), []
    state = model.initial_state(theta, Draws(int(generator.integers(2**62)), 0))
    for seq in range(1, count + 1):
        before = state[-1].astype(float)
        state, returns = model.simulate(theta, state, generator, seq)
        rows.append((state, returns, before))
    paths, returns, befores = map(np.array, zip(*rows, strict=True))
    zeros, seqs = np.zeros(count), np.arange(1, count + 1)
    return paths, [
        Series(returns[:, i].copy(), zeros, zeros, befores[:, i].copy(), seqs, np.empty((len(seqs), 0)))
        for i in range(free.shape[1])
    ]


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_gradients_agree_with_finite_differences_and_densities_with_the_filter_s(spec):
    generator = np.random.default_rng(0)
    space = prepared(generator.normal(0.5, 1, 50), **spec)[1].space
    free, mover = space.sample_prior(generator, 2), pgas.ParameterMover(space, generator)
    paths, (series, _) = draw_data(space, free, 150, generator)
    point, path = free[:, 0], paths[:, :, 0]
    nudged = [
        [mover.density(point + sign * step, path, series)[0] for sign in (1, -1)] for step in 1e-6 * np.eye(space.size)
    ]
    assert mover.density(point, path, series)[1] == pytest.approx(-np.diff(nudged)[:, 0] / 2e-6, rel=1e-5, abs=1e-4)

    model, theta, total = space.model.drawn(), space.constrain(to_floats(free[:, :1])), 0
    for t, (seq, observation) in enumerate(series.steps()):
        state = paths[t, :, :1].copy()
        total += float(model.log_observation(theta, state, observation, seq)[0])
        total += float(model.log_transition(theta, paths[t - 1, :, :1].copy(), state, observation, seq)[0]) if t else 0
    if spec["model"] == "hsmm":
        # The last stay's length is among the terms that NUTS leaves to a Metropolis test.
        t, laws = np.flatnonzero(np.diff(path[:, 0]))[-1] + 1, model.reader.laws(theta)
        (shape,), (rate,) = laws.shapes[int(path[t, 0])], laws.rates[int(path[t, 0])]
        total -= (stats.nbinom(shape, rate) if shape else stats.poisson(rate)).logpmf(path[t, 2])
    assert mover.density(point, path, series)[0] == pytest.approx(total + space.log_prior(free)[0], abs=0.05)


def test_nuts_samples_a_skewed_correlated_law():
    def density(x):
        return 2 * x[0] - np.exp(x[0]) - 0.5 * (x[1] - x[0]) ** 2, np.array(
            [2 - np.exp(x[0]) + x[1] - x[0], x[0] - x[1]]
        )

    generator, draws = np.random.default_rng(0), [np.zeros(2)]
    for _ in range(8000):
        draws.append(nuts_move(density, draws[-1], 0.6, generator)[0])
    first, second = np.transpose(draws[100::5])
    assert stats.kstest(np.exp(first), stats.gamma(2).cdf).pvalue > 0.001
    assert stats.kstest(second - first, "norm").pvalue > 0.001


@pytest.mark.parametrize(
    ("spec", "rounds"),
    [({"model": "hsmm"}, 600), *(pytest.param(spec, 1200, marks=pytest.mark.long) for spec in SPECS[1:])],
    ids=str,
)
def test_pgas_passes_a_joint_distribution_test(spec, rounds):
    """Draws from the prior and the model must keep that law after any number of sweeps, however few the particles."""
    generator = np.random.default_rng(1)
    space = prepared(generator.normal(0, 1, 50), **spec)[1].space
    starts, mover, ends, moved = (
        space.sample_prior(generator, rounds // 3),
        pgas.ParameterMover(space, generator),
        [],
        [],
    )
    # Tuning would break the invariance under test, and the first step is too long for twenty parameters.
    mover._step = min(2.5 / space.size, 0.5)
    all_paths, all_series = draw_data(space, starts, 10, generator)
    for index, series in enumerate(all_series):
        point, paths = starts[:, index], all_paths[:, :, [index]]
        # With more regimes fewer moves are accepted, so it takes more sweeps for most chains to have moved.
        for _ in range(3 * max(spec.get("options", {}).get("regimes", 2) - 1, 1)):
            paths = pgas.redraw_paths(
                space.model, space.constrain(to_floats(point[:, None])), paths, 12, series, generator
            )
            mover.learn_shape(np.zeros((space.size, 1)), paths, series)
            point = mover.move(point, paths[:, :, 0], series)
        ends.append([*point, *paths[[0, 4, -1], 0, 0], np.count_nonzero(np.diff(paths[:, 0, 0]))])
        moved.append([(point != starts[:, index]).any(), (paths[:, :, 0] != all_paths[:, :, index]).any()])
    before = np.vstack([starts, all_paths[[0, 4, -1], 0], np.count_nonzero(np.diff(all_paths[:, 0], axis=0), axis=0)])
    # A sampler that stood still would pass. Ten steps often leave no doubt of the regimes, so paths change less often.
    assert (np.mean(moved, axis=0) > [0.5, 0.1]).all(), np.mean(moved, axis=0)
    for old, new in zip(before, np.transpose(ends), strict=True):
        for change in (new - old, np.abs(new - old.mean()) - np.abs(old - old.mean())):
            assert abs(change.mean()) <= 4 * change.std() / np.sqrt(len(change))


PAPER = {"mu_0": 2.0, "mu_1": -2.0, "sigma_0": 2.0, "sigma_1": 4.0, "r_0": 15.0, "r_1": 10.0, "q_0": 0.3, "q_1": 0.3}


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_pgas_pmmh_and_smc2_agree_with_exact_mcmc_and_recover_the_paper_s_example():
    levels, spec = (
        semi_markov.simulate(PAPER, 1000, seed=2)[0],
        {"model": "hsmm", "input": "return", "options": {"ar": 0}},
    )
    # Default priors follow the history's scale, and SMC² has a shorter history.
    spec["priors"] = {f"mu_{k}": {"family": "normal", "mean": 0, "sd": 10} for k in (0, 1)}
    spec["priors"] |= {f"sigma_{k}": {"family": "lognormal", "mu": 1, "sigma": 1} for k in (0, 1)}
    fits = {
        name: fit_ticks(make_plan(spec), records_of(levels), 1000, lambda _: None, sampler=name)
        for name in ("mcmc", "pgas", "pmmh")
    }
    stream = Stream(history=levels[:250], **spec)
    online, exact = [stream.update(level) for level in levels[250:]][-1], fits["mcmc"].report.parameters
    assert stream.fit.method == "smc2" and all(each.report.converged for each in fits.values())
    found = [(fits[name].report.parameters, fits[name].report.ess) for name in ("pgas", "pmmh")]
    for summaries, draws in (*found, (online.parameters, online.health.ess / 2)):
        for name, truth in PAPER.items():
            print(
                name,
                truth,
                f"{exact[name].mean:.3f} {summaries[name].mean:.3f} {summaries[name].sd / exact[name].sd:.2f}",
            )
            assert summaries[name].mean == pytest.approx(exact[name].mean, abs=4 * exact[name].sd / np.sqrt(draws))
            assert summaries[name].sd == pytest.approx(exact[name].sd, rel=4 / np.sqrt(draws))
            assert abs(summaries[name].mean - truth) < 3 * summaries[name].sd


@pytest.mark.long
def test_pgas_agrees_with_exact_mcmc_on_a_short_series():
    levels = semi_markov.simulate(semi_markov.TWO | semi_markov.NEGBIN, 40, seed=3)[0]
    held = {
        name: value for name, value in (semi_markov.TWO | semi_markov.NEGBIN).items() if name not in ("mu_0", "q_1")
    }
    plan = make_plan({"model": "hsmm", "input": "level", "fixed": held})
    exact, drawn = (
        fit_ticks(plan, records_of(levels), 40, lambda _: None, sampler=name).sample.chains for name in ("mcmc", "pgas")
    )
    for first, second in zip(exact, drawn, strict=True):
        error = 4 / np.sqrt(diagnose(second)[1])
        assert (second.mean(), second.std()) == pytest.approx((first.mean(), first.std()), abs=error * first.std())
