"""Compares the new code's account of a stored stream with the release's.

What was stored must be the same. What is drawn afterwards may differ by Monte Carlo error: the mean of n draws has an
error of sd / sqrt(n), and that adds up in variance over the steps that draw, and over the two versions.
"""

import math

import pytest

STANDARD_ERRORS = 5
"""A run compares a few thousand numbers, and a normal error passes 5 once in two million."""
FORECAST_PATHS = 16_384
SMOOTHING_DRAWS = 16
"""The fewest that any smoother averages over."""
TAIL_QUANTILE_ERROR = 3
"""A 5% quantile's error, as a multiple of the mean's: 2.1 for a normal law, and 2.7 for a t with 5 degrees."""
ROUNDING = 1e-4
"""Particles are float32, so even an exact filter may move this much when its sums are reordered."""
TICK_KEYS = ("stream", "generation", "seq", "status", "stepped", "time", "price", "return", "ticks_needed")


def assert_holds(new, old, path, worked_out=()):
    """All that the release said is said again. A later version may add keys.

    Numbers below the paths in `worked_out` were not stored. Each version summarises the stored particles itself.
    """
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{path}.{key} has gone"
            assert_holds(new[key], value, f"{path}.{key}", worked_out)
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for index, value in enumerate(old):
            assert_holds(new[index], value, f"{path}.{index}", worked_out)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=ROUNDING if path.startswith(worked_out) else 1e-9, abs=0), path
    else:
        assert new == old, path


def picked(answer, keys):
    return {key: answer[key] for key in keys if key in answer}


def assert_near(new, old, sd, error, path):
    """`error` is the standard error of the difference, as a share of `sd`."""
    allowed = STANDARD_ERRORS * error * sd + ROUNDING * sd
    assert abs(new - old) <= allowed, f"{path} is {new}, and the release has {old} ± {allowed}"


def assert_probability_near(new, old, error, path):
    # Near 0 or 1 the draws are too few for a normal error, so each version is allowed one more of the rare kind.
    middle = (new + old) / 2
    assert_near(new, old, math.sqrt(middle * (1 - middle) + error**2), error, path)


def assert_summary_near(new, old, error, path):
    # A fixed parameter has no sd, but is still rounded.
    sd = max(new["sd"], old["sd"], 0.01 * abs(old["mean"]) * (old["sd"] == 0))
    assert_near(new["mean"], old["mean"], sd, error, path)


def assert_state_near(new, old, error, path):
    for key, value in old.items():
        if key == "regimes":
            for pair in zip(new[key], value, strict=True):
                assert_probability_near(*pair, error, f"{path}.{key}")
        elif key.endswith("_probability"):
            assert_probability_near(new[key], value, error, f"{path}.{key}")
        elif key != "jumps":
            assert_summary_near(new[key], value, error, f"{path}.{key}")


def assert_forecast_near(new, old, error, path):
    new_return = new["return"]
    old_return = old["return"]
    assert new_return["quantiles"].keys() == old_return["quantiles"].keys(), path
    assert_summary_near(new_return, old_return, error, f"{path}.return")
    for level in ("0.05", "0.95"):
        pair = new_return["quantiles"][level], old_return["quantiles"][level]
        assert_near(*pair, old_return["sd"], TAIL_QUANTILE_ERROR * error, f"{path}.quantiles.{level}")


def assert_posterior_near(new, old, error, path):
    assert new["health"]["particles"] == old["health"]["particles"], path
    assert new["parameters"].keys() == old["parameters"].keys(), path
    assert new.get("models", {}).keys() == old.get("models", {}).keys(), path
    for name, summary in old["parameters"].items():
        assert_summary_near(new["parameters"][name], summary, error, f"{path}.parameters.{name}")
    for name, member in old.get("models", {}).items():
        assert_probability_near(new["models"][name]["weight"], member["weight"], error, f"{path}.models.{name}")
    assert_state_near(new["state"], old["state"], error, f"{path}.state")
    assert_forecast_near(new["forecast"], old["forecast"], error, f"{path}.forecast")


def step_variance(posterior, case):
    """What one step adds to the variance of a mean, as a share of the posterior's own."""
    if "health" not in posterior or posterior.get("stepped") is False:
        return 0
    return case.particles_per_draw / posterior["health"]["ess"]


def fit_seq_of(posterior):
    return posterior.get("health", {}).get("fit_seq")


def later_variance(account, case):
    """Of the steps since the storing."""
    return sum(step_variance(each, case) for each in account["later"])


def fit_variance(account, fit, case):
    """Of a fit, of the population drawn from it, and of the steps that this has taken."""
    last = account["after_refit"]
    steps = last["seq"] - fit["seq"]
    return 1 / fit["ess"] + (1 + steps) * step_variance(last | {"stepped": True}, case)


def later_error(new, old, case):
    """The two share the stored population's error, unless either has since replaced it."""
    if not case.learns:
        return 0
    stored_fit = fit_seq_of(old["stored"].get("posterior", {}))
    if all(fit_seq_of(account["later"][-1]) == stored_fit for account in (new, old)):
        return math.sqrt(sum(later_variance(account, case) for account in (new, old)))
    return math.sqrt(sum(fit_variance(account, account["later_fit"], case) for account in (new, old)))


def check_opens_whole(new, old, worked_out):
    for part in ("stored", "repeated", "late"):
        assert_holds(new[part], old[part], part, worked_out)
    assert old["late"] == {"code": "late_tick"}


def check_forecast(new, old):
    """Each version draws the particles' next state, and then the paths."""
    particles = old["stored"]["posterior"]["health"]["ess"]
    error = math.sqrt(2 / particles + 2 / FORECAST_PATHS)
    for index, pair in enumerate(zip(new["forecast"], old["forecast"], strict=True)):
        assert_forecast_near(*pair, error, f"forecast.{index}")


def check_smoothing(new, old):
    error = math.sqrt(2 / SMOOTHING_DRAWS)
    for found, expected in zip(new["smoothed"], old["smoothed"], strict=True):
        path = f"smoothed.{expected['seq']}"
        assert_holds(found, picked(expected, TICK_KEYS), path)
        assert_state_near(found["state"], expected["state"], error, path)


def check_later_ticks(new, old, case):
    assert new["later"][0]["seq"] == old["stored"]["seq"] + 1
    error = later_error(new, old, case)
    for found, expected in zip(new["later"], old["later"], strict=True):
        path = f"later.{expected['seq']}"
        assert_holds(found, picked(expected, TICK_KEYS), path)
        if expected["status"] == "live":
            assert_posterior_near(found, expected, error, path)
    assert_holds(new["later_diagnostics"], picked(old["later_diagnostics"], ("seq", "observations")), "diagnostics")


def check_refit(new, old, case):
    """The count of observations shows that the window's ticks were all kept."""
    error = 0
    if case.learns:
        assert new["refit"]["seq"] > old["stored"]["seq"], "the refit was not adopted"
        assert_holds(new["refit"], picked(old["refit"], ("seq", "observations", "tick_size")), "refit")
        error = math.sqrt(sum(fit_variance(account, account["refit"], case) for account in (new, old)))
    assert_holds(new["after_refit"], picked(old["after_refit"], TICK_KEYS), "after_refit")
    assert_posterior_near(new["after_refit"], old["after_refit"], error, "after_refit")


def check_agreement(new, old, case, worked_out=()):
    check_opens_whole(new, old, worked_out)
    if old["stored"]["status"] == "live":
        check_forecast(new, old)
        check_smoothing(new, old)
    check_later_ticks(new, old, case)
    check_refit(new, old, case)
