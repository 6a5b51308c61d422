import numpy as np
import pytest

from tests.support.references import ELLIS, forward_filter, simulate_returns, transition_matrix
from tests.support.ticks import QUICK, run_returns, timed_ticks
from tests.support.volatility import CORE
from tickwise import InputError, Stream


def test_the_hmm_smoother_is_the_forward_backward_algorithm():
    returns, matrix = simulate_returns(ELLIS, 1700, seed=0), transition_matrix(ELLIS, 2)
    laws = forward_filter(ELLIS, returns)[0]
    for t in range(len(laws) - 2, -1, -1):
        laws[t] *= matrix @ (laws[t + 1] / (laws[t] @ matrix))
    smoothed = Stream(history=returns, input="return", **QUICK).smoothed(1000)
    assert [each.seq for each in smoothed] == list(range(701, 1701))
    assert np.array([each.state.regimes for each in smoothed]) == pytest.approx(laws[700:], abs=1e-4)
    drawn = run_returns(returns[-100:], algorithm="bootstrap", fixed=ELLIS, particles=16384)[0].smoothed(50)
    assert np.array([each.state.regimes for each in drawn]) == pytest.approx(laws[-50:], abs=0.03)


def test_ticks_with_no_return_are_left_out_and_bars_keep_the_seq_that_closed_them():
    stream = Stream(**QUICK)
    assert stream.smoothed() == []
    for tick in (100, 101, {"price": 50, "rebase": True}, 50.5):
        stream.update(tick)
    assert [each.seq for each in stream.smoothed()] == [2, 4]
    assert [each.seq for each in Stream(history=timed_ticks(12), interval="3m", **QUICK).smoothed(2)] == [9, 12]
    for last in (0, 1001, 1.5, True):
        with pytest.raises(InputError, match="last: must be"):
            stream.smoothed(last)


@pytest.mark.parametrize("spec", [{"model": "sv", "fixed": CORE}, {"model": "local-level", "refit_every": 0}], ids=str)
def test_the_service_smooths_as_the_library_does(service, name, spec):
    ticks = timed_ticks(320)
    stream, local = service.create(name, history=ticks[:300], **spec), Stream(history=ticks[:300], **spec)
    stream.send(ticks[300:])
    for tick in ticks[300:]:
        local.update(tick)
    states = [each.model_dump() for each in local.smoothed(30)]
    assert stream.get("/smoothed", last=30).json() == {"stream": name, "seq": 320, "states": states}


def test_smoothing_needs_a_live_stream_and_a_sensible_length(service, name):
    assert service.stream(name).get("/smoothed").status_code == 404
    stream = service.create(name)
    assert (stream.get("/smoothed").status_code, stream.get("/smoothed", last=1001).status_code) == (202, 422)
