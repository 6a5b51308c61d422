"""Paper accounting for the example strategies, and the command line that they share."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from tickwise import Client, Posterior, Stream, TickwiseError, read_ticks

Rule = Callable[[Posterior], float]
"""Gives the position to hold until the next tick, as a share of the account's worth."""


@dataclass
class Account:
    cost: float
    """Of trading, as a share of the amount traded."""
    cash: float = 1.0
    units: float = 0.0
    trades: int = 0
    costs: float = 0.0
    peak: float = 1.0
    worst_fall: float = 0.0
    target: float = 0.0

    def worth(self, price: float) -> float:
        return self.cash + self.units * price

    def hold(self, target: float, price: float) -> None:
        """Trades only when the target changes."""
        if target != self.target:
            bought = target * max(self.worth(price), 0) / price - self.units
            paid = abs(bought) * price * self.cost
            self.cash, self.units, self.target = self.cash - bought * price - paid, self.units + bought, target
            self.trades, self.costs = self.trades + 1, self.costs + paid
        self.peak = max(self.peak, self.worth(price))
        self.worst_fall = max(self.worst_fall, 1 - self.worth(price) / self.peak)


def trade(posteriors: Iterable[Posterior], rule: Rule, cost: float, delay: int) -> dict[str, Account]:
    """An order is filled `delay` ticks after the tick that prompted it. All is sold at the end."""
    accounts, orders, price = {"strategy": Account(cost), "buy and hold": Account(cost)}, [0.0] * delay, None
    try:
        for posterior in posteriors:
            orders.append(rule(posterior))
            price = posterior.price or price
            if price:
                accounts["strategy"].hold(orders.pop(0), price)
                accounts["buy and hold"].hold(1, price)
    except KeyboardInterrupt:
        pass
    for account in accounts.values():
        account.hold(0, price or 1)
    return accounts


def print_results(accounts: dict[str, Account]) -> None:
    print(f"{'':<14}{'after costs':>12}{'costs':>10}{'worst fall':>12}{'trades':>8}")
    for name, each in accounts.items():
        print(f"{name:<14}{each.cash - 1:>12.2%}{each.costs:>10.2%}{each.worst_fall:>12.2%}{each.trades:>8}")


def command_line(description: str | None, model: str, cost: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", type=Path, help="a file of prices to run over")
    source.add_argument("--stream", help="or a stream of the service at TICKWISE_URL, to follow until Ctrl-C")
    parser.add_argument("--model", default=model, help="for a file")
    parser.add_argument("--history", type=int, default=1000, help="how many ticks of a file to seed on")
    parser.add_argument("--cost", type=float, default=cost, help="of each trade, in basis points")
    parser.add_argument("--delay", type=int, default=1, help="ticks from a signal to its fill")
    return parser


def posteriors_of(options: argparse.Namespace) -> Iterator[Posterior]:
    if options.stream:
        with Client() as client:
            yield from client.subscribe([options.stream])
        return
    ticks = read_ticks(options.file)
    if len(ticks) <= options.history:
        raise SystemExit(f"{options.file} has only {len(ticks)} ticks; lower --history")
    stream = Stream(options.model, history=ticks[: options.history], warmup=options.history)
    yield from (answer for answer in map(stream.update, ticks[options.history :]) if isinstance(answer, Posterior))


def run(rule: Rule, options: argparse.Namespace) -> None:
    try:
        print_results(trade(posteriors_of(options), rule, options.cost / 10_000, options.delay))
    except TickwiseError as error:
        raise SystemExit(str(error)) from None
