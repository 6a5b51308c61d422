"""Sends the trades of an exchange-style websocket feed to Tickwise, with a stream for each symbol.

The feed is taken to answer {"op": "subscribe", "symbols": [...]} with messages such as
{"type": "trade", "symbol": "BTC-USD", "id": 17, "price": "64000.5", "time": 1718000000123}.
For your exchange, change `subscription` and `trade_of`.
"""

import argparse
import asyncio
import contextlib
import json
import logging
from typing import Any

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosedError

from tickwise import AsyncClient, InputError, Posterior

logger = logging.getLogger("bridge")


def subscription(symbols: list[str]) -> str:
    return json.dumps({"op": "subscribe", "symbols": symbols})


def trade_of(text: str | bytes) -> tuple[str, dict[str, Any]] | None:
    message = json.loads(text)
    if message["type"] != "trade":
        return None
    # With the exchange's own id, a trade that it repeats after a reconnection is applied once.
    return message["symbol"], {"price": message["price"], "time": message["time"], "id": message["id"]}


def show(answer: asyncio.Future[Any]) -> None:
    if error := answer.exception():
        logger.warning("a trade was refused: %s", error)
    elif isinstance(posterior := answer.result(), Posterior):
        print(posterior.stream, posterior.seq, posterior.price, f"{posterior.forecast.prob_up:.2f} up", flush=True)


async def bridge(feed: str, symbols: list[str], spec: dict[str, Any]) -> None:
    """It reconnects to a feed that breaks, and ends when the feed closes in good order."""
    async with AsyncClient() as client, client.pipeline() as pipeline:
        for symbol in symbols:
            # Exchanges' clocks step back now and then.
            await client.create(symbol, **{"on_late": "accept"} | spec)
        async for socket in connect(feed):
            with contextlib.suppress(ConnectionClosedError):
                await socket.send(subscription(symbols))
                async for text in socket:
                    try:
                        if trade := trade_of(text):
                            (await pipeline.send(*trade)).add_done_callback(show)
                    except (InputError, ValueError, LookupError, TypeError) as error:
                        logger.warning("a message was left out: %r", error)
                return
            logger.warning("the feed broke; trades are missed until it is back")
            await asyncio.sleep(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("feed", help="the exchange's ws:// or wss:// address")
    parser.add_argument("symbols", nargs="+")
    parser.add_argument("--spec", type=json.loads, default={"warmup": 1000}, help="each stream's spec, as JSON")
    options = parser.parse_args()
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(bridge(options.feed, options.symbols, options.spec))
