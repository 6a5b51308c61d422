import pytest

from tests.support.references import ELLIS
from tickwise import InputError
from tickwise.engine.spec.planning import make_plan

THREE = {"model": "hmm", "options": {"regimes": 3}}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"model": "nope"}, "model: 'nope'.*hmm"),
        ({"algorithm": "nope"}, "algorithm: .*liu-west"),
        ({"particels": 5}, "particels: unknown field.*particles"),
        ({"particles": 10**9}, "particles"),
        ({"seed": True}, "seed"),
        ({"input": "prices"}, "input"),
        ({"quantiles": [5]}, "quantiles"),
        ({"interval": "5"}, "interval: must be a duration"),
        ({"model": "jump-diffusion", "algorithm": "liu-west"}, "can use: variable-rate"),
        ({"model": "jump-diffusion", "options": {"anchor": -1}}, "options.anchor"),
        ({"model": "auto", "fixed": {"sigma_0": 1}}, "fixed: 'sigma_0'.*hmm.sigma_0"),
        ({"model": "auto", "fixed": {"hmm.sigma_0": 0.1, "hmm.sigma_1": 0.001}}, "calmest first.*the member hmm"),
        ({"model": "auto", "options": {"forgetting": 0}}, "options.forgetting"),
        ({"model": "garch", "fixed": {"alpha": 0.5, "beta": 0.9}}, "at most 1"),
        ({"tick_size": -1}, "tick_size"),
        ({"options": {"regimes": 7}}, "options.regimes"),
        ({"options": {"regimes": []}}, "options.regimes"),
        ({"options": {"states": 3}}, "options: 'states'.*regimes"),
        ({"options": {"noise": ["t"]}}, "noise"),
        ({"options": {"noise": "cauchy"}}, "options.noise"),
        ({"options": {"discount": 2}}, "options.discount"),
        ({"fixed": {"sigma_2": 1}}, "fixed: 'sigma_2'.*sigma_1"),
        ({"fixed": {"sigma_0": 0}}, "fixed.sigma_0: must be above 0"),
        ({"fixed": {"nu_1": 2}}, "fixed.nu_1: must be from 2.1 to 20"),
        ({"fixed": {"p_0_1": float("nan")}}, "fixed.p_0_1"),
        ({"fixed": ELLIS | {"sigma_0": 0.1}}, "calmest first"),
        ({"fixed": {"sigma_0": 0.1, "sigma_1": 0.001}}, "calmest first"),
        (THREE | {"fixed": {"p_0_1": 0.6, "p_0_2": 0.6}}, "at most 1"),
        ({"priors": {"nu_1": {"family": "cauchy"}}}, "priors.nu_1.*lognormal"),
        ({"priors": {"nu_1": {"family": "gamma", "shape": 2}}}, "rate: is required"),
        ({"priors": {"nu_1": {"family": "uniform", "low": 30, "high": 40}}}, "priors.nu_1.*range"),
        ({"priors": {"nu_1": {"family": "half-normal", "sd": 5}}, "fixed": {"nu_1": 5}}, "also in fixed"),
    ],
)
def test_a_bad_spec_is_refused_in_one_line_that_names_the_field(spec, message):
    with pytest.raises(InputError, match=message) as refusal:
        make_plan({"model": "hmm"} | spec)
    assert "\n" not in str(refusal.value)


def test_stored_settings_spell_out_every_default_and_give_the_same_plan():
    settings = make_plan(THREE).settings.model_dump()
    assert [name for name, value in settings.items() if value is None] == ["tick_size", "interval", "bar"]
    assert settings["options"] == {"regimes": 3, "noise": ["normal", "t", "t"], "discount": 0.998}
    assert make_plan(settings).settings.model_dump() == settings
