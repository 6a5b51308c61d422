"""A data folder that a release's `tickwise serve` wrote, and its exports, open whole and go on."""

import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.released.agreement import check_agreement
from tests.released.cases import SERVED, script_of
from tests.released.library_program import FORECAST_STEPS, SMOOTHED_TICKS, account_of
from tests.support.processes import PATIENT, Service, free_port, tickwise, wait_until

pytestmark = [pytest.mark.released, pytest.mark.xdist_group("stores")]

# The refits come one after another, and would otherwise wait for their share of the minute.
SETTINGS = PATIENT | {"TICKWISE_REFIT_SHARE": "1"}


class ServedStream:
    """A stream of a service, with the methods of `LibraryStream`."""

    def __init__(self, service, name):
        self.routes = service.stream(name)

    def read(self, route, **query):
        response = self.routes.get(route, **query)
        assert response.status_code == 200, response.text
        return response.json()

    def stored(self):
        found = self.read("")
        if found["status"] == "live":
            found["posterior"] = self.read("/posterior")
            found["posteriors"] = self.read("/posteriors")
            found["diagnostics"] = self.diagnostics()
        return found

    def fit(self):
        return self.read("")["fit"]

    def diagnostics(self):
        return self.read("/diagnostics")

    def forecast(self):
        return self.read("/forecast", steps=FORECAST_STEPS)["steps"]

    def smoothed(self):
        return self.read("/smoothed", last=SMOOTHED_TICKS)["states"]

    def send(self, tick):
        """It waits for any fit that the tick starts, as the library does, so that timing decides nothing."""
        answer = self.routes.post(tick).json()
        if "code" in answer:
            return {"code": answer["code"]}
        if answer.get("status") == "seeding":
            return self.routes.wait_for_posterior(answer["seq"])
        self.wait_for_fit()
        return answer

    def refit(self):
        assert self.routes.refit().status_code == 202
        self.wait_for_fit()
        assert self.fit()["error"] is None

    def wait_for_fit(self):
        wait_until(lambda: not self.fit()["running"])


class Written(NamedTuple):
    data: Path
    exports: list[Path]
    accounts: dict[str, dict]
    """By stream: what the release itself makes of that data."""


def fill(release, data):
    with release.serve(data, free_port(), SETTINGS) as service:
        release.check_own_processes(service)
        for case in SERVED:
            script = script_of(release, case)
            service.create(case.name, **script["spec"])
            stream = ServedStream(service, case.name)
            for tick in script["live"]:
                assert "seq" in stream.send(tick)


def export_all(release, data, folder):
    exports = [folder / f"{index}.gz" for index in range(len(SERVED))]
    for case, export in zip(SERVED, exports, strict=True):
        release.run("tickwise", "export", case.name, "-o", export, "--data-dir", data)
    return exports


def served_account(service, release, case):
    return account_of(ServedStream(service, case.name), script_of(release, case))


@pytest.fixture(scope="module")
def written(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    data = folder / "data"
    fill(release, data)
    exports = export_all(release, data, folder)
    with release.serve(shutil.copytree(data, folder / "copy"), free_port(), SETTINGS) as service:
        accounts = {case.name: served_account(service, release, case) for case in SERVED}
    return Written(data, exports, accounts)


@pytest.fixture(scope="module", params=["data folder", "exports"])
def upgraded(request, written, tmp_path_factory):
    """The new service, on what the release wrote."""
    data = tmp_path_factory.mktemp("upgraded") / "data"
    if request.param == "data folder":
        shutil.copytree(written.data, data)
    else:
        for export in written.exports:
            tickwise("import", export, "--data-dir", data)
    with Service("--data-dir", data, environment=SETTINGS) as service:
        yield service
    assert "Traceback" not in service.log
    assert "going back" not in service.log, "a snapshot was taken for damaged"


def test_every_stream_is_listed(upgraded):
    listed = upgraded.http.get("/v1/streams").json()["streams"]
    assert sorted(each["stream"] for each in listed) == sorted(case.name for case in SERVED)


@pytest.mark.parametrize("case", SERVED, ids=str)
def test_repeating_a_stream_s_put_gives_200(release, upgraded, case):
    response = upgraded.stream(case.name).put(script_of(release, case)["spec"])
    assert response.status_code == 200, response.text


@pytest.mark.parametrize("case", SERVED, ids=str)
def test_a_stream_opens_whole_and_goes_on(release, written, upgraded, case):
    check_agreement(served_account(upgraded, release, case), written.accounts[case.name], case)


def test_the_stored_streams_are_of_the_kinds_that_they_stand_for(written):
    accounts = written.accounts
    assert len(accounts["auto"]["stored"]["posterior"]["models"]) > 1
    assert accounts["BTC/USDT in bars"]["stored"]["posterior"]["stepped"] is False
    assert accounts["warming"]["stored"]["status"] == "warming"
    assert accounts["fixed"]["stored"]["posterior"]["health"]["fit_seq"] == 0
