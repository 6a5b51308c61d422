"""Parses JSON from a client. Its shape is measured first, because a few bytes can become a large object."""

import json
from typing import Any

import numpy as np
import orjson

from tickwise.errors import InputError, TooLargeError
from tickwise_service.api.problems import MalformedError

DEEPEST = 32
# A tick has at most seven fields. The spare is for the rest of a spec or a message.
_VALUES_PER_TICK = 8
_SPARE = 25_000
_CHUNK = 2**20
_FILLING = bytes(set(range(256)) - set(b'"[]{},'))
_DEPTH_STEPS = np.zeros(256, np.int8)
_DEPTH_STEPS[list(b"[{")], _DEPTH_STEPS[list(b"]}")] = 1, -1


def read_json(text: bytes, most_ticks: int, hint: str = "") -> Any:
    if len(text) > _SPARE or text.count(b"[") + text.count(b"{") > DEEPEST:
        _check_shape(text, most_ticks)
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        try:
            # The standard parser takes NaN and 1e999, so that the refusal can name the field that holds them.
            return json.loads(text.decode("utf-8-sig"))
        except ValueError:
            raise MalformedError(f"this is not JSON ({error}){hint}") from None


def _check_shape(text: bytes, most_ticks: int) -> None:
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    skeleton = np.frombuffer(unescaped.translate(None, _FILLING), np.uint8)
    quotes = depth = containers = commas = 0
    for start in range(0, len(skeleton), _CHUNK):
        marks = skeleton[start : start + _CHUNK]
        quotes_so_far = quotes + np.cumsum(marks == ord('"'))
        marks = marks[quotes_so_far % 2 == 0]
        quotes = int(quotes_so_far[-1])
        steps = _DEPTH_STEPS[marks]
        if depth + np.cumsum(steps).max(initial=0) > DEEPEST:
            raise InputError(f"the JSON is nested more than {DEEPEST} deep")
        depth, containers = depth + int(steps.sum()), containers + int(np.count_nonzero(steps > 0))
        commas += int(np.count_nonzero(marks == ord(",")))
        if containers > most_ticks + _SPARE or commas > _VALUES_PER_TICK * most_ticks + _SPARE:
            raise TooLargeError(f"the JSON has too many values; send at most {most_ticks:,} ticks at a time")
