"""Chooses the columns: by what the user says, or else by their headers, or else by what they hold."""

import itertools
import re
from typing import NamedTuple

from tickwise.errors import AmbiguousFileError, InputError
from tickwise.schema.tick import InputKind
from tickwise.schema.validation import shown
from tickwise.tickfiles import evidence
from tickwise.tickfiles.candle_columns import CandleColumns, find_candle
from tickwise.tickfiles.cells import Kind
from tickwise.tickfiles.clocks import is_ending
from tickwise.tickfiles.header import Field, rows_of
from tickwise.tickfiles.options import ReadOptions
from tickwise.tickfiles.sheet import listed
from tickwise.tickfiles.stamps import MIDNIGHT, is_compact_date, is_rounded
from tickwise.tickfiles.words import Role, is_plain, role_of, words_of

_PRICES = (Role.PRICE, Role.CLOSE, Role.LAST, Role.QUOTE, Role.BID, Role.VALUE, Role.ADJUSTED)
_VAGUE = (Role.PRICE, Role.QUOTE, Role.VALUE)
_ZONE_HEADERS = ("timezone", "time zone", "tz", "zone")
_CALENDAR = (Kind.DATE, Kind.STAMP)


class Layout(NamedTuple):
    prices: list[Field]
    """Two give their mid."""
    times: list[Field]
    """Several are joined."""
    endings: list[Field]
    """What follows a time of day in columns of its own: AM or PM, or a zone."""
    extras: dict[str, Field]
    """Any of id, rebase and symbol."""
    reason: str = ""
    """Why the prices were chosen, if not by name."""
    candle: CandleColumns = CandleColumns()


def choose_columns(fields: list[Field], kind: InputKind, options: ReadOptions) -> Layout:
    said = _named(fields, options.price_column, "--price-column") if options.price_column else []
    times = _choose_times(_beside(said, fields), fields, options.time_column)
    endings = _endings(times, fields)
    free = [each for each in fields if each not in said + times + endings]
    extras = _extras(free)
    others = [each for each in fields if each not in (*times, *endings, *extras.values())]
    prices, reason = (said, "") if said else _choose_prices(others, times, kind)
    if len(prices) > 2:
        raise InputError("--price-column: takes one column, or two for their mid")
    if "symbol" not in extras and (
        mixed := [each for each in free if each not in prices and evidence.splits_rows(each, prices[0], times)]
    ):
        extras["symbol"] = min(mixed, key=lambda each: each.kind is not Kind.TEXT)
    if not (times or options.time_column):
        _check_undated([each for each in free if each not in prices])
    if options.close_only:
        return Layout(prices, times, endings, extras, reason)
    unused = [each for each in others if each not in prices]
    return Layout(prices, times, endings, extras, reason, find_candle(prices, unused, times))


def _beside(prices: list[Field], fields: list[Field]) -> list[Field]:
    """Of tables side by side, each with its own dates, only the one with the prices counts."""
    dates = [each for each in fields if prices and each.kind in _CALENDAR and each.number < prices[0].number]
    twins = [each for each in dates[:-1] if each.labels[:1] == dates[-1].labels[:1] != []]
    return [each for each in fields if each not in prices + twins]


def _endings(times: list[Field], fields: list[Field]) -> list[Field]:
    if not times or (len(times) == 1 and times[0].kind is not Kind.STAMP):
        return []
    following = fields[times[-1].number + 1 : times[-1].number + 3]
    adjoining = list(
        itertools.takewhile(lambda each: all(map(is_ending, filter(None, each.cells))) and any(each.cells), following)
    )
    named = [each for each in fields if " ".join(words_of(each.name)) in _ZONE_HEADERS and each.kind is not Kind.EMPTY]
    return adjoining + [each for each in named[:1] if each not in adjoining]


def _check_undated(fields: list[Field]) -> None:
    """Dates in an unknown form would otherwise leave a file that is newest first running backwards."""
    for each in fields:
        if evidence.counts_down(each):
            raise AmbiguousFileError(
                f"no column has times that can be read, but {shown(each.name)} runs downwards, as dates do in a file "
                "that is newest first; write them like 2018-03-14, or keep the rows' order with --time-column none"
            )


def _named(fields: list[Field], wanted: str, flag: str) -> list[Field]:
    found = _matching(fields, wanted)
    if not found and len(parts := wanted.replace(",", "+").split("+")) > 1:
        return [each for part in parts for each in _named(fields, part, flag)]
    if not found:
        raise InputError(f"{flag}: there is no column {shown(wanted)}; it has {listed(each.name for each in fields)}")
    # A ticker may stand over several columns, of which one is its close.
    if len(found := _by_role(found, _PRICES) or found if len(found) > 1 else found) > 1:
        numbers = " and ".join(str(each.number + 1) for each in found)
        raise AmbiguousFileError(f"{flag}: columns {numbers} are all named {shown(wanted)}; give a number")
    return found


def _matching(fields: list[Field], wanted: str) -> list[Field]:
    tests = (
        lambda each: wanted in (each.name, *each.labels),
        lambda each: words_of(wanted) and words_of(wanted) in map(words_of, (each.name, *each.labels)),
        lambda each: wanted.strip() == str(each.number + 1),
    )
    return next((found for test in tests if (found := list(filter(test, fields)))), [])


def _with_role(fields: list[Field], role: Role) -> list[Field]:
    """A header that is the word alone comes before one that only has it."""
    found = [each for each in fields if role in each.roles and (role is Role.OTHER or Role.OTHER not in each.roles)]
    return [each for each in found if len(words_of(each.name)) == 1] or found


def _by_role(fields: list[Field], roles: tuple[Role, ...]) -> list[Field]:
    return next((found for role in roles if (found := _with_role(fields, role))), [])


def _choose_prices(fields: list[Field], times: list[Field], kind: InputKind) -> tuple[list[Field], str]:
    numeric = [each for each in fields if each.kind is Kind.NUMBER]
    # Some feeds have a column for the last trade, and leave it blank or at 0.
    filled = [each for each in numeric if kind == "return" or any(evidence.numbers_of(each))]
    unnamed = [each for each in numeric if not (_is_never_a_price(each) or evidence.is_date_part(each))]
    if found := _named_prices(filled, unnamed, kind):
        return _one_of(found, times), ""
    if guess := evidence.find_prices(unnamed, times):
        blank = _named_prices([each for each in fields if each.kind in (Kind.TEXT, Kind.EMPTY)], [], kind)
        # A column that is named as the price and has none must not be passed over for some other.
        return (blank[:1], "") if blank else guess
    if found := _named_prices([each for each in fields if each.kind not in (*_CALENDAR, Kind.CLOCK)], unnamed, kind):
        return _one_of(found, times), ""
    if not numeric:
        names = listed(each.name for each in fields if each.labels)
        raise InputError(f"has no column of numbers to take as prices{f'; it has {names}' if names else ''}")
    raise _ambiguous(numeric)


def _is_never_a_price(field: Field) -> bool:
    """A long description may have such a word in passing."""
    return any(role_of(label) is Role.OTHER and len(words_of(label)) <= 3 for label in field.labels)


def _named_prices(fields: list[Field], rivals: list[Field], kind: InputKind) -> list[Field]:
    """The columns with the best claim by name. A vague name, such as "funding rate", has no better one than a rival."""
    if own := [each for each in fields if words_of(each.name) == (kind,)] if kind == "level" else []:
        return own[:1]
    roles = (Role.RETURN, *_PRICES) if kind == "return" else _PRICES
    plain = [each for each in fields if any(role_of(label) and is_plain(label) for label in each.labels)]
    for choices, allowed in ((plain, roles), (fields, [role for role in roles if role not in _VAGUE])):
        for role in allowed:
            sides = [_with_role(choices, each) for each in ((role, Role.ASK) if role is Role.BID else (role,))]
            if all(sides):
                return list(itertools.chain(*sides))
    vague = [each for role in (*_VAGUE, Role.BID, Role.ASK) for each in _with_role(fields, role)]
    return vague and vague + [each for each in rivals if not each.roles and evidence.is_smooth(each)]


def _one_of(fields: list[Field], times: list[Field]) -> list[Field]:
    if len(fields) == 1 or (len(fields) == 2 and Role.BID in fields[0].roles and Role.ASK in fields[1].roles):
        return fields
    if len(fields) == 4 and (bar := evidence.bar_of(fields, times)):
        return [bar.close]
    raise _ambiguous(fields)


def _ambiguous(fields: list[Field]) -> AmbiguousFileError:
    names = [each.name if each.labels else f"{each.number + 1}" for each in fields]
    if len(set(names)) < len(names):
        names = [f"{each.name} ({each.number + 1})" for each in fields]
    which = f"any of {len(fields)} columns may be the price" if len(fields) > 1 else "no column is named as the price"
    return AmbiguousFileError(f"{which}: {listed(names)}; choose with --price-column NAME, or its number")


def _choose_times(free: list[Field], fields: list[Field], wanted: str | None) -> list[Field]:
    if wanted and wanted.lower() == "none":
        return []
    if wanted:
        found = _named(fields, wanted, "--time-column")
        return _with_clock(found[0], free) if len(found) == 1 else found
    year, month, day = (_with_role(free, role)[:1] for role in (Role.YEAR, Role.MONTH, Role.DATE))
    if year and month and day and all(len(cell) <= 2 for cell in day[0].values):
        return year + month + day + _with_role(free, Role.TIME)[:1]
    named = [each for each in free if {Role.DATE, Role.TIME} & set(each.roles) and each.kind is not Kind.EMPTY]
    timelike = [each for each in free if each.kind in _CALENDAR or evidence.is_epoch(each)]
    unnamed = [each for each in timelike if each.kind in _CALENDAR or not each.roles]
    candidates = [each for each in named if each in timelike] or unnamed or named
    if not candidates and year and all(len(cell) == 4 for cell in year[0].values):
        month = month or [each for each in free if all(re.fullmatch("M[01][0-9]", cell) for cell in each.cells)][:1]
        # Years that repeat are only part of a date.
        return year + month if month or len(set(year[0].values)) == len(year[0].values) else []
    if not candidates:
        return [each for each in free if each.kind is Kind.CLOCK][:1]
    return max((_with_clock(each, free) for each in candidates), key=_fitness)


def _fitness(times: list[Field]) -> tuple[bool, ...]:
    """On a tie the leftmost wins, which for a bar is when it opened."""
    first = times[0]
    rows = rows_of(times)
    return (
        first.kind in (*_CALENDAR, Kind.NUMBER),
        not is_rounded(first.values),
        not evidence.is_counter(first),
        len(set(rows)) > len(rows) / 20 + 1,
        first.kind is not Kind.DATE or len(times) > 1 or len(set(rows)) == len(rows),
        first.kind in _CALENDAR,
    )


def _with_clock(field: Field, free: list[Field]) -> list[Field]:
    """A date takes the time of day from another column, if there is one."""
    numbered = field.kind is Kind.NUMBER and all(len(cell) in (6, 8) for cell in field.values)
    dated = field.kind is Kind.DATE or all(map(MIDNIGHT.search, field.values))
    if not (dated or (numbered and (Role.DATE in field.roles or all(map(is_compact_date, field.values))))):
        return [field]
    clocks = [each for each in free if each is not field and _is_clock(each, field)]
    return [field, *sorted(clocks, key=lambda each: Role.TIME not in each.roles)[:1]]


def _is_clock(field: Field, date: Field) -> bool:
    if field.kind is not Kind.NUMBER:
        return field.kind is Kind.CLOCK
    if not all(cell.isdigit() and len(cell) <= 9 for cell in field.values):
        return False
    return Role.TIME in field.roles or (not field.labels and evidence.is_time_of_day(field, date))


def _extras(fields: list[Field]) -> dict[str, Field]:
    extras = {name: each for each in fields for name in ("id", "rebase") if words_of(each.name) == (name,)}
    # A column named id whose cells are mostly alike names the instrument, and would make its ticks duplicates.
    if (ids := extras.get("id")) and 2 * len(set(given := list(filter(None, ids.cells)))) < len(given):
        extras["symbol"] = extras.pop("id")
    unnamed = [each for each in fields[:1] if each.number == 0 and not each.labels and each.kind is Kind.TEXT]
    # Longer headers with these words, such as "condition code", vary within one instrument.
    vague = [each for each in fields if words_of(each.name) in (("name",), ("code",), ("contract",))]
    if symbols := _with_role(fields, Role.SYMBOL) or vague or unnamed:
        extras["symbol"] = symbols[0]
    return extras
