"""Ellis's experiment through the running service, on the S&P 500 series that `arch` ships (it starts in 1999)."""

import numpy as np
import orjson
from arch.data import sp500

from tests.support.processes import json_lines, tickwise
from tests.support.references import forward_filter
from tests.support.ticks import anonymous, as_csv


def test_the_filter_agrees_with_an_exact_one_and_a_fresh_fit_and_every_route_agrees(service, name, tmp_path):
    closes = sp500.load()["Adj Close"][:"2018-08-03"]
    ticks = [{"time": str(day.date()), "price": price} for day, price in closes.items()]
    stream = service.create(name, model="hmm", history=ticks[:-100], refit_every=0)
    assert stream.get("/posterior").json()["time"] == "2018-03-13T00:00:00Z"
    with service.websocket(max_queue=None) as client:
        client.subscribe(name)
        posted = [stream.send(tick) for tick in ticks[-100:]]
        assert client.posteriors(101)[1:] == posted
    assert stream.get("/posteriors", after=len(ticks) - 100).json() == posted

    file = tmp_path / "sp500.csv"
    file.write_text(as_csv(ticks))
    replayed = tickwise("replay", file, "--history", len(ticks) - 100, "--spec", '{"model": "hmm", "refit_every": 0}')
    assert anonymous(json_lines(replayed.stdout)) == anonymous(posted)

    fitted = tickwise("fit", file, "--json", "--model", "hmm", "--spec", '{"seed": 1}')
    fresh = orjson.loads(fitted.stdout)["parameters"]
    for parameter, summary in fresh.items():
        assert abs(posted[-1]["parameters"][parameter]["mean"] - summary["mean"]) < 0.5 * summary["sd"]

    # The exact filter holds the parameters at their means, where the service averages over them.
    exact, _ = forward_filter({key: each["mean"] for key, each in fresh.items()}, np.diff(np.log(closes)))
    turbulent = np.array([each["state"]["regimes"][1] for each in posted])
    assert np.abs(turbulent - exact[-100:, 1]).max() < 0.05
    april, july = ([each["time"].startswith(month) for each in posted] for month in ("2018-04", "2018-07"))
    assert turbulent[april].mean() > 0.5 > turbulent[july].mean()
