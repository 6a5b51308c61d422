import numpy as np
import pytest

from tickwise.engine.ingest.price_grid import infer_tick_size
from tickwise.numerics.robust import typical_size


def changes(tick, sd_in_ticks, seed=0):
    walk = np.cumsum(np.random.default_rng(seed).normal(0, sd_in_ticks, 2000))
    return np.diff(np.round(walk + 20_000) * tick)


@pytest.mark.parametrize("tick", [5e-6, 0.01, 1 / 32, 0.25, 5])
@pytest.mark.parametrize("sd_in_ticks", [0.2, 1, 10])
def test_a_coarse_grid_is_found(tick, sd_in_ticks):
    assert infer_tick_size(changes(tick, sd_in_ticks)) == pytest.approx(tick, rel=1e-6)


def test_a_few_prints_off_the_grid_do_not_hide_it():
    moves = changes(0.01, 1)
    moves[::50] += 0.0037
    assert infer_tick_size(moves) == pytest.approx(0.01, rel=1e-6)


def test_a_fine_grid_or_none_is_left_off():
    assert infer_tick_size(changes(0.01, 200)) == 0
    assert infer_tick_size(np.random.default_rng(0).normal(size=500)) == 0


def test_one_bad_print_does_not_set_the_scale():
    returns = np.random.default_rng(0).normal(0, 0.01, 1000)
    returns[5] = 50
    assert typical_size(returns) == pytest.approx(0.01, rel=0.1)
