"""Finds the columns that make a candle of the price: by their headers, or else by how their numbers lie.

The price has been chosen already, and nothing here changes that choice. A column is taken only if it is about the same
instrument and the same price, since closes alone are always safe.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from tickwise.schema.extras import RANGE
from tickwise.tickfiles import evidence
from tickwise.tickfiles.cells import Kind
from tickwise.tickfiles.header import Field
from tickwise.tickfiles.words import ADJUSTED, NOT_THE_VOLUME, RETURN, Role, measure_of, subject_of, words_of

_VARIANCES = (("realized", "variance"), ("realised", "variance"))


class CandleColumns(NamedTuple):
    fields: Mapping[str, Field] = {}
    """By the tick's field that each gives."""
    unadjusted: Field | None = None
    """If the price is an adjusted close and the range is not adjusted, the close that the range belongs to."""


def find_candle(prices: list[Field], others: list[Field], times: list[Field]) -> CandleColumns:
    """`others` are the columns that have no other use."""
    if len(prices) > 1:
        return CandleColumns()
    price = prices[0]
    # The rest of a bar comes after its open, so it would tell a model the future.
    if measure_of(price.name):
        return CandleColumns()
    others = _own_table_first(price, others)
    candle = _named_range(price, others)
    if not candle.fields and not any(measure_of(each.name) in RANGE for each in others):
        candle = CandleColumns(_unnamed(price, others, times))
    fields = {**candle.fields, **_named_amounts(price, others, has_range="high" in candle.fields)}
    closed = [each for each in others if words_of(each.name) == ("closed",)]
    return candle._replace(fields=fields | {"closed": closed[0]} if closed and "high" in fields else fields)


def _named_range(price: Field, others: list[Field]) -> CandleColumns:
    subject = subject_of(price.name)
    closes = [each for each in _about(subject - ADJUSTED, others) if Role.CLOSE in each.roles]
    if subject & ADJUSTED:
        if fields := _range_about(subject, others):
            return CandleColumns(fields)
        fields = _range_about(subject - ADJUSTED, others) if closes else {}
        return CandleColumns(fields, closes[0] if fields else None)
    if closes and Role.CLOSE not in price.roles and closes[0].cells != price.cells:
        return CandleColumns()
    return CandleColumns(_range_about(subject, others))


def _own_table_first(price: Field, others: list[Field]) -> list[Field]:
    """Tables that stand side by side either repeat their names, or number them."""
    namesakes = Counter[str]()
    tables = {}
    for each in sorted((price, *others), key=lambda each: each.number):
        tables[each.number] = namesakes[each.name], list(filter(str.isdigit, words_of(each.name)))
        namesakes[each.name] += 1
    return sorted(others, key=lambda each: tables[each.number] != tables[price.number])


def _about(subject: frozenset[str], fields: list[Field]) -> list[Field]:
    return [each for each in fields if each.labels and subject_of(each.name) == subject]


def _range_about(subject: frozenset[str], others: list[Field]) -> dict[str, Field]:
    found = {measure_of(each.name): each for each in reversed(_about(subject, others))}
    if "high" in found and "low" in found:
        return {name: found[name] for name in RANGE if name in found}
    # One of the pair alone is something else, such as "min" for the minute.
    return {"open": found["open"]} if "open" in found and not _is_a_letter(found["open"]) else {}


def _is_a_letter(field: Field) -> bool:
    """Outside a whole candle, O and V are more likely tickers."""
    return len(field.name) == 1


def _named_amounts(price: Field, others: list[Field], has_range: bool) -> dict[str, Field]:
    subject = subject_of(price.name) - ADJUSTED - RETURN
    volumes = [each for each in others if measure_of(each.name) == "volume" and (has_range or not _is_a_letter(each))]
    variances = [each for each in others if words_of(each.name) in _VARIANCES]
    if not subject:
        volumes = [each for each in volumes if not subject_of(each.name) & NOT_THE_VOLUME]
        # MetaTrader has a count of ticks, and a volume that most brokers leave at 0. Of two with units, such as
        # "Volume BTC" and "Volume USDT", the first is in the instrument's own.
        volumes.sort(key=lambda each: (not evidence.has_amounts(each), sum(map(str.isalpha, words_of(each.name))) > 1))
    elif has_range:
        volumes = _about(subject, volumes) or _about(frozenset(), volumes)
    else:
        volumes = _about(subject, volumes)
        variances = []
    return {name: found[0] for name, found in (("volume", volumes), ("realized_variance", variances)) if found}


def _unnamed(price: Field, others: list[Field], times: list[Field]) -> dict[str, Field]:
    """Four columns side by side that lie like a bar, and then its volume. Or else a trade's size, after its price."""
    numeric = {each.number: each for each in (price, *others) if each.kind is Kind.NUMBER}
    fields: dict[str, Field] = {}
    last = price.number
    for start in range(price.number - 3, price.number + 1):
        window = [numeric[number] for number in range(start, start + 4) if number in numeric]
        if len(window) == 4 and (bar := evidence.bar_of(window, times)) and bar.close is price:
            fields = {"open": bar.open, "high": bar.high, "low": bar.low}
            last = start + 3
            break
    if price.labels:
        return {} if price.roles else fields
    # A bar's volume may follow an adjusted close or a mean price.
    following = [numeric[number] for number in range(last + 1, last + (3 if fields else 2)) if number in numeric]
    volumes = [each for each in following if evidence.is_volume(each, price, of_bars=bool(fields))]
    return fields | {"volume": volumes[0]} if volumes else fields
