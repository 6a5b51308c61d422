import itertools

import numba
import numpy as np
import pytest
from scipy import integrate, linalg

from tests.support import jumps
from tickwise import FitError, InputError, Stream
from tickwise.jump_diffusion.model import dynamics

RATES = [(0, 0), (0, 0.05), (0.05, 0), (0.05, 0.05), (0.05, 0.05 + 1e-12), (1e-12, 1e-9), (30, 0.001)]
GAPS = [0, 1e-9, 1e-3, 0.6, 19.9, 3600, 5 * 86_400]


@numba.njit
def all_forms(a, b, gap):
    return (
        dynamics.transition(np.array([a, b]), gap, 0.3, 0.7),
        dynamics.modest_transition(a, b, gap, 0.3, 0.7),
        dynamics.quick_flow(a, b, gap),
    )


def exact_flow(a, b, time):
    apart = abs(a - b) * time
    return np.array(
        [
            [np.exp(-a * time), time * np.exp(-min(a, b) * time) * (-np.expm1(-apart) / apart if apart else 1)],
            [0, np.exp(-b * time)],
        ]
    )


@pytest.mark.parametrize(("a", "b"), RATES)
@pytest.mark.parametrize("gap", GAPS)
def test_the_transition_matches_quadrature_for_any_gap_and_rates(a, b, gap):
    (flow, added), modest, quick = all_forms(float(a), float(b), float(gap))
    upper = np.triu_indices(2)

    def integrand(time, entry):
        return (exact_flow(a, b, time) @ np.diag([0.3, 0.7]) @ exact_flow(a, b, time).T)[upper][entry]

    edges = [0, *np.geomspace(1e-9, 1, 19) * gap]
    exact = [
        sum(integrate.quad(integrand, *piece, args=(entry,))[0] for piece in itertools.pairwise(edges))
        for entry in range(3)
    ]
    np.testing.assert_allclose(added, exact, rtol=1e-7)
    np.testing.assert_allclose(flow, exact_flow(a, b, gap)[upper], rtol=1e-7, atol=1e-30)
    np.testing.assert_allclose(quick, flow, rtol=1e-5, atol=1e-30)
    if max(a, b) * gap <= 1:
        np.testing.assert_allclose(modest, (flow, added), rtol=1e-11)
        np.testing.assert_allclose(flow, linalg.expm(np.array([[-a, 1], [0, -b]]) * gap)[upper], rtol=1e-9)


def test_ticks_without_usable_times_are_told_what_the_model_needs():
    with pytest.raises(InputError, match=r"history\[0\]: time: .*continuous time"):
        Stream("jump-diffusion", history=[100.0] * 300)
    stream = Stream(**jumps.MODEL, fixed=jumps.JUMPY)
    with pytest.raises(InputError, match="continuous time"):
        stream.update(1.0)
    assert stream.seq == 0
    with pytest.raises(FitError, match="no time passes"):
        Stream("jump-diffusion", history=[{"time": 1, "price": 100 + index % 3} for index in range(300)])


def test_options_switch_parts_off_and_reversion_is_held_at_zero_unless_asked_for():
    ticks, *_ = jumps.simulate(jumps.PLAIN | {"value_reversion": 0.1}, 400, seed=0)
    options = {"jumps": [], "outliers": False, "activity": False}
    held = Stream(**jumps.MODEL, history=ticks, options=options).fit.parameters
    assert [name for name, each in held.items() if each.rhat] == list(jumps.PLAIN)[1:]
    assert {each.mean for each in held.values() if not each.rhat} == {0}
    priors = {"value_reversion": {"family": "lognormal", "mu": -3, "sigma": 2}}
    learnt = Stream(**jumps.MODEL, history=ticks, options=options, priors=priors).fit.parameters["value_reversion"]
    assert learnt.q05 > 0.02 and abs(learnt.mean - 0.1) < 3 * learnt.sd


def test_parameters_are_per_second_whatever_the_pace_of_the_ticks():
    ticks, *_ = jumps.simulate(jumps.PLAIN, 300, seed=1)
    slow = [tick | {"time": jumps.START + 100 * (tick["time"] - jumps.START)} for tick in ticks]
    spec = jumps.MODEL | {"options": {"jumps": [], "outliers": False}}
    quick_fit, slow_fit = (Stream(history=each, **spec).fit.parameters for each in (ticks, slow))
    for name, factor in (("trend_reversion", 100), ("value_sigma", 10), ("trend_sigma", 1000), ("noise_sigma", 1)):
        assert abs(slow_fit[name].mean * factor - quick_fit[name].mean) < 0.3 * quick_fit[name].sd
