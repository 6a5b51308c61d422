import json
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest
from websockets.sync.server import serve

from tests.support import jumps
from tests.support.processes import ROOT, clean_environment
from tests.support.ticks import QUICK, timed_ticks
from tickwise import Stream
from tickwise.engine.spec.planning import make_plan
from tickwise.simulation import true_parameters


@pytest.fixture(autouse=True)
def examples_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")


def run(script, *arguments, **environment):
    command = [sys.executable, ROOT / "examples" / script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=clean_environment() | environment, timeout=200)
    assert done.returncode == 0, done.stderr
    return done


def test_the_ledger_fills_a_tick_late_and_pays_for_each_trade():
    from ledger import trade

    ticks = [SimpleNamespace(price=price, signal=signal) for price, signal in [(100, -1), (110, -1), (99, 0), (88, 0)]]
    strategy, held = trade(ticks, lambda tick: tick.signal, cost=0.01, delay=1).values()
    assert (strategy.cash, strategy.trades) == (pytest.approx(1 + 22 / 110 - 0.01 - 0.01 * 88 / 110), 2)
    assert held.cash == pytest.approx(0.88 - 0.01 - 0.0088)


def test_the_paper_trader_keeps_within_its_risk_and_stands_aside_after_a_jump():
    from paper_trader import RiskRule

    stream, rule = Stream("svj", fixed=true_parameters(make_plan({"model": "svj"})), input="return"), RiskRule()
    posteriors = list(map(stream.update, [0.003, -0.003] * 50 + [-0.06] + [0.03, -0.03] * 20))
    sizes = list(map(rule, posteriors))
    assert sizes[99] == 1 and sizes[100:105] == [0] * 5 and 0 < sizes[-1] < 0.6
    assert all(
        size * each.forecast.value_at_risk["0.01"] < 0.02501 for size, each in zip(sizes, posteriors, strict=True)
    )


def test_the_trend_rule_follows_a_trend_and_its_reversal():
    from trend_rule import TrendRule

    stream, rule = Stream(**jumps.MODEL, fixed=jumps.JUMPY), TrendRule()
    positions = [rule(stream.update(tick)) for tick in jumps.as_ticks([1] * 79, [*range(0, 80, 2), *range(80, 0, -2)])]
    assert (positions[0], positions[39], positions[-1]) == (0, 1, -1)


def test_the_bridge_applies_each_trade_once_across_a_broken_feed(service):
    trades = [
        {"type": "trade", "symbol": "BTC/USD", "id": row, "time": 1000 * tick["time"], "price": str(tick["price"])}
        for row, tick in enumerate(timed_ticks(60))
    ]
    sessions = [[{"type": "heartbeat"}, *trades[:40], trades[40] | {"price": "oops"}], trades[30:]]

    def exchange(socket):
        assert json.loads(socket.recv()) == {"op": "subscribe", "symbols": ["BTC/USD"]}
        for message in sessions.pop(0):
            socket.send(json.dumps(message))
        socket.close(1011 if sessions else 1000)

    with serve(exchange, "127.0.0.1", 0) as mock:
        threading.Thread(target=mock.serve_forever, daemon=True).start()
        feed = f"ws://127.0.0.1:{mock.socket.getsockname()[1]}"
        done = run(
            "exchange_bridge.py", feed, "BTC/USD", "--spec", json.dumps(QUICK), TICKWISE_URL=service.url, no_proxy="*"
        )
    applied = service.stream("BTC/USD").get("/posteriors").json()
    assert [each["price"] for each in applied] == [float(each["price"]) for each in trades]
    assert "the feed broke" in done.stderr and "'oops'" in done.stderr
