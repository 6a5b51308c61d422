import itertools

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from tests.support.references import ELLIS, simulate_returns
from tests.support.ticks import QUICK, run_returns
from tickwise import Stream
from tickwise.engine.diagnostics.monitor import CalibrationMonitor


def monitor_of(pits):
    monitor = CalibrationMonitor(500)
    for pit in pits.tolist():
        monitor.add(pit, 0.0)
    return monitor


def test_the_spec_says_how_many_forecasts_are_recent():
    stream, _ = run_returns(simulate_returns(ELLIS, 130, seed=0), diagnostics_memory=60, **QUICK)
    assert Stream.restore(stream.snapshot()).diagnostics().recent.observations == 60


def test_every_figure_is_what_the_whole_list_of_posteriors_gives():
    stream, posteriors = run_returns(1.2 * simulate_returns(ELLIS, 1013, seed=0), **QUICK)
    found, pits = Stream.restore(stream.snapshot()).diagnostics(), np.array([each.pit for each in posteriors])
    assert (found.observations, found.recent.observations) == (1013, 500)
    assert found.evidence.log_evidence == pytest.approx(sum(each.log_predictive for each in posteriors))
    assert found.pit_histogram == np.histogram(pits, 10, (0, 1))[0].tolist()
    assert found.recent.pit_histogram == np.histogram(pits[-500:], 10, (0, 1))[0].tolist()
    assert found.pit_uniformity.p_value == pytest.approx(stats.chisquare(found.pit_histogram).pvalue)
    for level, covered in found.coverage.items():
        assert covered == pytest.approx(np.mean(np.abs(pits - 0.5) < float(level) / 2))
    residuals = stats.norm.ppf(pits)
    for own, series in ((found.autocorrelation.residuals, residuals), (found.autocorrelation.squares, residuals**2)):
        assert own.lags == pytest.approx(acf(series, nlags=10)[1:], abs=0.002)
        assert own.ljung_box.statistic == pytest.approx(acorr_ljungbox(series, [10])["lb_stat"].item(), rel=0.03)

    losses = [(-now.return_, before.forecast) for before, now in itertools.pairwise(posteriors)]
    hits = np.array([pits[0] < 0.05, *(loss > forecast.value_at_risk["0.05"] for loss, forecast in losses)])
    risk, count = found.value_at_risk["0.05"], hits.sum()
    assert (risk.breaches, found.short_value_at_risk["0.01"].breaches) == (count, (pits > 0.99).sum())
    # Both are G-tests: of the counts against the level, and of each tick's breach against the one before.
    assert risk.kupiec.p_value == pytest.approx(
        stats.power_divergence([count, 1013 - count], [0.05 * 1013, 0.95 * 1013], lambda_=0).pvalue
    )
    pairs = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    assert risk.christoffersen.p_value == pytest.approx(stats.chi2_contingency(pairs, False, lambda_=0).pvalue)


def test_its_size_does_not_grow_and_calibrated_forecasts_raise_no_warning():
    generator, monitor, sizes = np.random.default_rng(0), CalibrationMonitor(500), []
    for _ in range(2):
        for pit in generator.random(10_000).tolist():
            monitor.add(pit, 0.0)
            assert not monitor.warnings
        sizes.append(sum(array.nbytes for array in monitor.to_arrays().values()))
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize(("mean", "sd"), [(0, 1.5), (0, 0.6), (0.5, 1)])
def test_forecasts_that_are_too_narrow_too_wide_or_biased_are_pointed_out(mean, sd):
    assert monitor_of(stats.norm.cdf(np.random.default_rng(1).normal(mean, sd, 500))).warnings


def test_a_miscalibrated_stream_warns_in_its_posteriors_until_it_recovers():
    returns = simulate_returns(ELLIS, 1100, seed=2) * np.repeat([1, 5, 1], [300, 200, 600])
    warned = [
        any("miscalibrated" in text for text in each.health.warnings) for each in run_returns(returns, **QUICK)[1]
    ]
    assert not any(warned[:300]) and warned[499] and not warned[-1]


def test_before_any_score_the_figures_are_null():
    found = Stream(**QUICK).diagnostics()
    assert (found.observations, found.coverage["0.9"], found.value_at_risk["0.01"].kupiec.p_value) == (0, None, None)
