import io
import sys

import pytest

from tests.support.references import simulate_prices
from tests.support.ticks import QUICK
from tickwise import Stream, backtest
from tickwise.progress import Bar, closing_bar

SPEC = {"model": "hmm", "particles": 64, "options": {"regimes": 1}, "warmup": 30}


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_backtest_s_bar_overwrites_itself_and_stays(kind, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := kind())
    backtest(simulate_prices(20, 0), history=5, progress=True, **QUICK)
    first, *_, last = screen.getvalue().removeprefix("\r").split("\r")
    assert first.startswith("backtesting [---") and "###] 100%" in last
    assert screen.getvalue().count("\n") == 1 and last.endswith("\n")


def test_true_works_wherever_a_stream_takes_progress(capsys):
    def shown():
        return capsys.readouterr().err.startswith("tickwise: fitting: ")

    stream = Stream(history=simulate_prices(30, 0), progress=True, **SPEC)
    assert shown()
    Stream.restore(stream.snapshot(), progress=True).refit()
    assert shown()
    shares = []
    for progress in (False, True, None, shares.append):
        stream.progress = progress
        stream.refit()
        assert shown() == (progress is True)
    assert shares


def test_an_interrupted_bar_is_wiped(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with pytest.raises(KeyboardInterrupt), closing_bar(bar := Bar("fitting", stays=False)):
        bar(0.5)
        raise KeyboardInterrupt
    _, drawn, wiped, rest = screen.getvalue().split("\r")
    assert "50%" in drawn and wiped == " " * len(drawn) and not rest
