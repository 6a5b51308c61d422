import re

from tests.support.listings import model_table
from tests.support.processes import ROOT
from tests.support.ticks import QUICK, timed_ticks
from tickwise.engine.spec.registry import BUILT_IN
from tickwise.schema import posterior
from tickwise.schema.diagnostics import Diagnostics
from tickwise_service.api import answers, problems


def test_the_model_list_comes_from_the_registry(service):
    models = {model["name"]: model for model in service.http.get("/v1/models").json()["models"]}
    assert list(models) == list(BUILT_IN)
    hmm = models["hmm"]
    assert (hmm["algorithms"], list(hmm["options"])) == (
        ["liu-west", "bootstrap", "auxiliary", "smc2"],
        ["regimes", "noise", "discount"],
    )
    assert list(hmm["parameters"]) == list(hmm["priors"]) == list(QUICK["fixed"])
    assert models["jump-diffusion"]["parameters"]["value_reversion"]["usually"] == 0
    assert hmm["priors"]["nu_1"] == {"family": "uniform", "low": 2.1, "high": 20}


def test_every_answer_in_openapi_has_a_schema_and_every_reference_resolves(service):
    response = service.http.get("/openapi.json")
    document = response.json()
    assert set(re.findall(r"#/components/schemas/([^\"]+)", response.text)) <= document["components"]["schemas"].keys()
    for path, operations in document["paths"].items():
        for operation in operations.values():
            for status, answer in operation["responses"].items():
                assert status == "204" or path == "/metrics" or "$ref" in str(answer["content"]), (path, status)
                assert (problems.MEDIA_TYPE in answer.get("content", ())) == (int(status) >= 400)


def test_the_examples_in_openapi_are_whole_and_its_requests_work(service, name):
    schemas = service.http.get("/openapi.json").json()["components"]["schemas"]
    for title in ("Posterior", "Pending", "StreamInfo", "LiveState", "Forecasts", "Problem"):
        model = next(getattr(module, title) for module in (posterior, answers, problems) if hasattr(module, title))
        (example,) = schemas[title]["examples"]
        assert model.model_validate(example).model_dump() == example
    for index, spec in enumerate(schemas["StreamSpec"]["examples"]):
        service.create(f"{name}{index}", **spec).send(schemas["Tick"]["examples"][0])


def test_real_answers_fit_their_schemas_with_no_key_left_over(service, name):
    stream = service.create(name, history=timed_ticks(300))
    stream.send({"price": 100})
    routes = {
        "": answers.StreamInfo,
        "/posterior": posterior.Posterior,
        "/state": answers.LiveState,
        "/forecast": answers.Forecasts,
        "/diagnostics": Diagnostics,
    }
    for route, model in routes.items():
        answer = stream.get(route).json()
        assert model.model_validate(answer).model_dump() == answer


def test_unknown_routes_and_methods_get_problem_documents(service):
    assert service.http.get("/v1/streams/BTC/USDT").json()["code"] == "not_found"
    assert service.http.patch("/v1/streams/a").json()["code"] == "method_not_allowed"


def test_the_docs_model_table_comes_from_the_registry():
    assert model_table() in (ROOT / "docs/models.md").read_text(), "run make listings"
