import math

import numpy as np
import orjson
import pytest
from scipy import stats

from tests.support.processes import Service, json_lines, tickwise
from tests.support.ticks import anonymous, run_returns
from tests.support.volatility import CORE, GridFilter, simulate
from tickwise import InputError, ModelError, Stream
from tickwise.engine.spec.catalogue import describe_models
from tickwise.engine.spec.registry import MODELS
from tickwise.modelling import Normal, Parameter, StateSpaceModel, check_model, register

UNIT = {"family": "uniform", "low": 0, "high": 1}
LOPES = {"alpha": 0.5, "beta": 25, "gamma": 8, "tau": 1, "gain": 0.05, "sigma": 3}


class Volatility(StateSpaceModel):
    """`sv-t` again, with scipy's laws and a second state that nothing depends on."""

    parameters = (Parameter("phi", UNIT), Parameter("sigma", UNIT))
    states = ("x", "idle")

    def initial(self, p):
        return stats.norm(CORE["mu"], p.sigma / np.sqrt(1 - p.phi**2))

    def transition(self, p, x, t):
        return Normal(CORE["mu"] + p.phi * (x - CORE["mu"]), p.sigma)

    def observation(self, p, x, t):
        return stats.t(5, scale=np.exp(x[0] / 2) * math.sqrt(0.6))


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(MODELS, "_loaded", dict(MODELS._loaded))


@pytest.mark.parametrize("algorithm", ["liu-west", "bootstrap", "auxiliary"])
def test_a_model_of_scipy_laws_agrees_with_a_grid_filter_and_smoother(algorithm):
    register("own", Volatility)
    returns, fixed = simulate("sv-t", CORE | {"nu": 5}, 30, seed=0), {"phi": 0.95, "sigma": 0.25}
    stream, posteriors = run_returns(returns, model="own", algorithm=algorithm, fixed=fixed, particles=16384)
    exact = GridFilter("sv-t", CORE | {"nu": 5}, returns)
    assert [each.log_predictive for each in posteriors] == pytest.approx(exact.scores, abs=0.04)
    for found, laws in ((posteriors, exact.filtered), (stream.smoothed(), exact.smoothed())):
        assert [each.state.hidden["x"].mean for each in found] == pytest.approx(np.sum(laws, 1) @ exact.x, abs=0.06)
    assert exact.next_cdf(posteriors[-1].forecast.return_.quantiles["0.05"]) == pytest.approx(0.05, abs=0.01)


def test_an_error_in_the_user_s_code_is_named_and_leaves_the_stream_whole():
    class Fragile(Volatility):
        def transition(self, p, x, t):
            return Normal(x / (1 if t < 4 else p.missing), 1)

    register("fragile", Fragile)
    stream = run_returns([0.01, 0.02], model="fragile", fixed={"phi": 0.5, "sigma": 0.5})[0]
    with pytest.raises(ModelError, match=r"fragile failed: AttributeError.*missing.*in transition at line \d+"):
        stream.update(0.01)


@pytest.mark.parametrize(
    ("law", "message"), [(lambda x: x, "must return a law"), (lambda x: Normal(x, -1), "negative sd")]
)
def test_a_method_that_gives_no_usable_law_is_named(law, message):
    class Lawless(Volatility):
        def transition(self, p, x, t):
            return law(x)

    register("lawless", Lawless)
    with pytest.raises(ModelError, match=f"transition .*{message}"):
        run_returns([0.01], model="lawless", fixed={"phi": 0.5, "sigma": 0.5})


@pytest.mark.parametrize(
    ("name", "attributes", "message"),
    [
        ("sv", {}, "built-in"),
        ("own", {"parameters": None}, "parameters: must be a list"),
        ("own", {"parameters": [Parameter("a", UNIT)] * 2}, "distinct"),
        ("own", {"parameters": [Parameter("a", {"family": "cauchy"})]}, "the prior of a"),
        ("own", {"states": "x"}, "states: must be a list"),
    ],
)
def test_a_bad_class_is_refused_by_name(name, attributes, message):
    with pytest.raises(InputError, match=message):
        register(name, type("Bad", (Volatility,), attributes))


def test_a_broken_entry_point_harms_no_other_model_and_a_name_is_never_imported(tmp_path, monkeypatch):
    (tmp_path / "broken-1.dist-info").mkdir()
    (tmp_path / "broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    (tmp_path / "broken-1.dist-info/entry_points.txt").write_text("[tickwise.models]\nbroken = absent:Model\n")
    (tmp_path / "bystander.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="'broken' could not be loaded from absent:Model: ModuleNotFound"):
        Stream("broken")
    with pytest.raises(InputError, match="is not known"):
        Stream("bystander:Model")
    assert {"sv", "broken"} & {model["name"] for model in describe_models()} == {"sv"}


@pytest.mark.long
def test_the_example_works_in_the_command_line_and_the_service_alike(example_installed, tmp_path):
    held = {name: value for name, value in LOPES.items() if name not in ("gamma", "sigma")}
    spec = {"model": "growth", "input": "return", "warmup": 60, "particles": 256}
    made = tickwise("simulate", "-n", 65, "--spec", orjson.dumps(spec | {"fixed": LOPES}).decode()).stdout
    (tmp_path / "growth.csv").write_text(made)
    arguments = tmp_path / "growth.csv", "--spec", orjson.dumps(spec | {"fixed": held}).decode()
    replayed = json_lines(tickwise("replay", *arguments).stdout)
    found = json_lines(tickwise("fit", *arguments, "--method", "em", "--json").stdout)[0]["parameters"]
    values, states = np.loadtxt(tmp_path / "growth.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    # So few ticks can have noise whose own sd is well off the true one.
    for name, truth in (("gamma", 8), ("sigma", np.sqrt(np.mean((values - states**2 / 20) ** 2)))):
        assert abs(found[name]["estimate"] - truth) < 3 * found[name]["standard_error"]
        assert found[name]["standard_error"] == pytest.approx(replayed[-1]["parameters"][name]["sd"], rel=0.5)
    assert "it can use: pmmh, em" in tickwise("fit", *arguments, "--method", "mcmc", check=False).stderr
    with Service("--data-dir", tmp_path) as service:
        assert "growth" in [model["name"] for model in service.http.get("/v1/models").json()["models"]]
        fed = json_lines(tickwise("feed", *arguments, "--stream", "G", "--url", service.url, "--history", 60).stdout)
        assert anonymous(fed) == anonymous(replayed)
        assert service.stream("G").get("/smoothed", last=5).json()["states"][0]["state"]["hidden"]["x"]["sd"] > 0


class Steady(StateSpaceModel):
    parameters = (Parameter("size", {"family": "lognormal", "mu": 0, "sigma": 0.5}, in_return_units=True),)

    def initial(self, p):
        return Normal(0, 0.3)

    def transition(self, p, x, t):
        return Normal(0.9 * x, 0.1)

    def observation(self, p, x, t):
        return Normal(0, p.size * np.exp(x))


class Overdrawn(Normal):
    def rvs(self, size, random_state):
        return 1.5 * super().rvs(size, random_state)


class DrawsTooWidely(Steady):
    def observation(self, p, x, t):
        return Overdrawn(0, p.size * np.exp(x))


class HasItsOwnRandomNumbers(Steady):
    generator = np.random.default_rng(0)

    def transition(self, p, x, t):
        return Normal(0.9 * x + self.generator.normal(0, 1e-3), 0.1)


def test_a_sound_model_passes_the_conformance_suite():
    check_model(Steady, fixed={"size": 0.01}, particles=256)


@pytest.mark.parametrize(("model", "words"), [(DrawsTooWidely, "not uniform"), (HasItsOwnRandomNumbers, "differ")])
def test_the_conformance_suite_says_what_is_wrong_with_a_model(model, words):
    with pytest.raises(ModelError, match=f"{model.__name__} fails the check .*{words}"):
        check_model(model, particles=256)


@pytest.mark.parametrize(("model", "words"), [("nope", "is not known"), (Steady(), "must be a subclass")])
def test_the_conformance_suite_refuses_what_is_no_model(model, words):
    with pytest.raises(InputError, match=words):
        check_model(model)
