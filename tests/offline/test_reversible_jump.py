import numpy as np
import pandas as pd
import pytest

from tests.support import jumps
from tests.support.jumps import JUMPY, KINDS, SHORT_GAPS, SHORT_TRUTH, SHORT_VALUES, STEADY
from tickwise import Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.jump_diffusion.sampler import kalman, reversible_jump
from tickwise.models.data import Frame, Series


def lognormal_priors(medians, spread):
    return {
        name: {"family": "lognormal", "mu": np.log(median), "sigma": spread}
        for name, median in medians.items()
        if median
    }


def steps_of(space, gaps, values):
    zeros = np.zeros(len(gaps))
    return reversible_jump.tabulate_series(
        space, Series(np.diff(values), zeros, np.array(gaps, float), zeros, zeros, zeros)
    )[0]


def space_of(**spec):
    return make_plan(STEADY | {"options": {"activity": False, "anchor": 0}} | spec).space(Frame(1.0))


def test_the_likelihood_matches_a_plain_kalman_filter():
    truths = [jumps.PLAIN | {"value_reversion": rate} for rate in (0.0, 0.05, 0.9)]
    generator = np.random.default_rng(0)
    gaps = generator.choice([0, 0.001, 0.5, 1, 9], 300)
    values = jumps.draw_series(truths[1], gaps, [[]] * 300, [False] * 300, generator)[0]
    thetas = np.array([[*truth.values(), *[0] * 7] for truth in truths], float)
    found = kalman.log_likelihoods(thetas, steps_of(space_of(), gaps, values), *kalman.Events.none(3, 300))
    exact = [
        sum(
            law.logpdf(value)
            for (*_, law), value in zip(jumps.kalman_filter(truth, gaps, values), values[1:], strict=True)
        )
        for truth in truths
    ]
    np.testing.assert_allclose(found - 150 * np.log(2 * np.pi), exact, rtol=1e-9)


def test_with_known_parameters_the_sweeps_agree_with_quadrature_over_jump_times():
    weights, _, jumped, outliers = jumps.enumerate_histories(SHORT_TRUTH, SHORT_GAPS, SHORT_VALUES)
    narrow = {"noise_sigma": {"family": "uniform", "low": 0.4999, "high": 0.5001}}
    space = space_of(fixed={name: value for name, value in SHORT_TRUTH.items() if name not in narrow}, priors=narrow)
    run, seen = (
        reversible_jump.JumpChains(space, steps_of(space, SHORT_GAPS, SHORT_VALUES), np.random.default_rng(0)),
        [],
    )
    for _ in range(4000):
        run.iterate(tune=False)
        seen.append(np.hstack([run.events.counts > 0, run.events.outliers]))
    by_chain = np.mean(seen[100:], axis=0)
    errors = np.abs(by_chain.mean(axis=0) - np.average(np.hstack([jumped, outliers]), 0, weights))
    np.testing.assert_array_less(errors, 4 * by_chain.std(axis=0) / np.sqrt(len(by_chain)) + 1e-3)


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_the_sampler_passes_a_joint_distribution_test(monkeypatch):
    """Geweke's: redrawing the data from the model between iterations must leave everything with its prior's law."""
    monkeypatch.setattr(reversible_jump, "_count_chains", lambda _: 1)
    medians = SHORT_TRUTH | {"outlier_rate": 0.1, "trend_sigma": 0.3} | {f"{kind}_jump_rate": 0.15 for kind in KINDS}
    space, gaps = space_of(priors=lognormal_priors(medians, 0.4)), [1.0, 0.3, 0.0, 2.0, 1.0, 0.5]
    generator, seen = np.random.default_rng(1), []
    run = reversible_jump.JumpChains(space, steps_of(space, gaps, np.zeros(7)), generator)
    for _ in range(60_000):
        truth = dict(zip(medians, space.constrain_exactly(run.free)[:, 0], strict=True))
        counts, places, kinds, outliers = (each[0] for each in run.events)
        events = [[(KINDS[kinds[t, i]], places[t, i] * gap) for i in range(counts[t])] for t, gap in enumerate(gaps)]
        run.steps = steps_of(space, gaps, jumps.draw_series(truth, gaps, events, outliers, generator)[0])
        scores = [np.log(truth[name] / median) / 0.4 for name, median in medians.items()]
        by_kind = [sum(kind == jump[0] for own in events for jump in own) for kind in KINDS]
        shares = sum(places[t, : counts[t]].sum() for t in range(6))
        seen.append([*scores, *np.square(scores), *by_kind, counts[1], counts[3], shares, outliers.sum()])
        run.iterate(tune=False)
    rate, outlier_rate = 0.15 * np.exp(0.08), 0.1 * np.exp(0.08)
    exact = [*[0] * 12, *[1] * 12, *[rate * 4.8] * 3, 3 * rate * 0.3, 3 * rate * 2, 3 * rate * 2.4, 6 * outlier_rate]
    for column, expected in zip(np.transpose(seen), exact, strict=True):
        batches = column.reshape(30, -1).mean(axis=1)
        assert abs(batches.mean() - expected) < 4.2 * batches.std(ddof=1) / np.sqrt(30)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_over_a_hundred_series_the_pooled_intervals_hold_the_truth():
    medians = JUMPY | {"outlier_rate": 0.01} | {f"{kind}_jump_rate": 0.005 for kind in KINDS}
    priors, held = lognormal_priors(medians, 0.5), []
    for seed in range(100):
        generator = np.random.default_rng(1000 + seed)
        truth = {name: median * generator.lognormal(0, 0.5) for name, median in medians.items()}
        fit = Stream(**STEADY, history=jumps.simulate(truth, 300, seed)[0], priors=priors, seed=seed).fit.parameters
        held += [fit[name].q05 < truth[name] < fit[name].q95 for name in priors]
    print(f"pooled coverage: {np.mean(held):.3f}")
    assert 0.85 < np.mean(held) < 0.95


HARD = jumps.PLAIN | {"trend_reversion": 0.03, "trend_sigma": 0.01, "value_sigma": 0.1, "noise_sigma": 0.1}
HARD |= {"joint_jump_rate": 0.02, "value_jump_sigma": 3.0, "trend_jump_sigma": 0.2}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6))])
def test_murphy_s_hard_case_converges_and_its_jumps_are_found(seed):
    ticks, states, true_jumps, _ = jumps.simulate(HARD, 400, seed, even=True)
    fit = Stream(**jumps.MODEL, history=ticks, options={"jumps": ["joint"], "outliers": False, "activity": False}).fit
    print(f"R-hat {fit.rhat:.3f}")
    assert fit.rhat < 1.05 and fit.converged
    for name in ("trend_reversion", "trend_sigma"):
        assert abs(fit.parameters[name].mean - HARD[name]) < 3.5 * fit.parameters[name].sd
    moves = np.r_[0, np.diff(states[:, 0]) - states[:-1, 1]]
    found = {int(np.ceil(pd.Timestamp(each.time).timestamp() - jumps.START / 1e9)): each for each in fit.jumps}
    large = [tick for tick, own in enumerate(true_jumps) if own and abs(moves[tick]) > 1.5]
    assert large
    for tick in large:
        assert found[tick].probability > 0.95 and found[tick].size == pytest.approx(moves[tick], abs=0.6)
    assert all(true_jumps[tick] for tick, each in found.items() if each.probability > 0.99)
