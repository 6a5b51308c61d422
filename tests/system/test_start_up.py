import pytest

from tests.support.processes import Service, tickwise, wait_until
from tests.support.ticks import anonymous, as_csv, library_posteriors, timed_ticks
from tickwise import InputError
from tickwise_service.startup_streams import read_streams_file

TICKS = timed_ticks(302)
STREAMS = """
[streams."BTC/USDT"]
model = "hmm"
history = "prices.csv"
options = { regimes = 1 }

[streams.spread]
input = "level"
history = [{ time = 2020-01-02, price = -1.5 }]
"""


def test_streams_in_a_file_and_the_demo_are_seeded_once(tmp_path, place):
    (tmp_path / "prices.csv").write_text(as_csv(TICKS[:300]))
    (tmp_path / "streams.toml").write_text(STREAMS)
    arguments, answers = (*place, "--streams", tmp_path / "streams.toml", "--demo"), []
    for tick in TICKS[300:]:
        with Service(*arguments, environment={"TICKWISE_REPLY_TIMEOUT": "60"}) as service:
            wait_until(lambda service=service: "ready" in service.log)
            assert service.stream("demo-simulated").wait_for_posterior(1500)["price"] == 100
            assert "simulated prices" in service.log
            assert service.stream("spread").info()["ticks_needed"] == 249
            service.stream("BTC/USDT").wait_for_posterior(300)
            answers.append(service.stream("BTC/USDT").send(tick))
        (tmp_path / "prices.csv").write_text(as_csv(TICKS[:280]))
    assert anonymous(answers) == library_posteriors(TICKS, 300, model="hmm", options={"regimes": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[SPX]\nmodel = 'hmm'", r"\[streams.SPX\]"),
        ("[streams.SPX]\nmodle = 'hmm'", "stream 'SPX': modle"),
        ("[streams.SPX]\nhistory = 'absent.csv'", "absent.csv: cannot be read"),
    ],
)
def test_a_bad_streams_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "streams.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_streams_file(tmp_path / "streams.toml")


def test_listening_beyond_loopback_must_be_asked_for(tmp_path):
    refused = tickwise("serve", "--host", "0.0.0.0", "--data-dir", tmp_path, check=False)
    assert (
        refused.returncode == 2
        and "TICKWISE_API_KEYS" in refused.stderr
        and "--allow-unauthenticated" in refused.stderr
    )
