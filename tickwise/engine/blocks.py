"""The posteriors of many ticks as one: a posterior's keys, with an array for each value that differs among them."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson

from tickwise.numerics.stepwise import each_step
from tickwise.schema.fields import Fields
from tickwise.schema.posterior import Forecast, State
from tickwise.schema.series import flattened

# JSON never has this byte unescaped, so it can mark the places of the arrays.
_MARK = b"\0"


class PosteriorBlock(NamedTuple):
    ticks: int
    posteriors: dict[str, Any]
    """It may lack what was not asked for."""

    def in_schema_order(self) -> "PosteriorBlock":
        """With its keys as `Posterior.model_dump` orders them."""
        schemas = {"state": State.model_fields, "forecast": Forecast.model_fields}
        posteriors = dict(self.posteriors)
        for part in schemas.keys() & posteriors.keys():
            keys = [field.alias or name for name, field in schemas[part].items()]
            posteriors[part] = {key: posteriors[part][key] for key in keys if key in posteriors[part]} | posteriors[
                part
            ]
        return PosteriorBlock(self.ticks, posteriors)

    def columns(self, fields: Fields) -> Iterator[tuple[str, list[Any]]]:
        """Under the names that `to_frame` gives them."""
        posteriors = self.posteriors
        if "health" in posteriors and type((health := posteriors["health"])["warnings"]) is np.ndarray:
            texts = {key: each_step("; ".join, health[key], dtype=object) for key in ("warnings", "flags")}
            posteriors = posteriors | {"health": health | texts}
        for name, value in flattened(posteriors):
            if fields.selects(name):
                yield name, value.tolist() if type(value) is np.ndarray else [value] * self.ticks

    def json_texts(self) -> list[bytes]:
        """Each tick's posterior, byte for byte as orjson would write it alone."""
        cells = []

        def place_of(array: Any) -> orjson.Fragment:
            values = array.tolist()
            cells.append(map(orjson.dumps, values) if array.dtype == object else orjson.dumps(values)[1:-1].split(b","))
            return orjson.Fragment(_MARK)

        text = orjson.dumps(self.posteriors, default=place_of)
        template = text.replace(b"%", b"%%").replace(_MARK, b"%b")
        return [template % row for row in zip(*cells, strict=True)] if cells else [text]


def joined_columns(
    blocks: Iterable[tuple[int, PosteriorBlock]], fields: Fields
) -> tuple[list[int], dict[str, list[Any]]]:
    """The ticks' places, from that of each block's first, and their columns, with NaN for a missing key."""
    places: list[int] = []
    columns: dict[str, list[Any]] = {}
    for first, block in blocks:
        for name, values in block.columns(fields):
            column = columns.setdefault(name, [])
            column += [math.nan] * (len(places) - len(column)) + values
        places += range(first, first + block.ticks)
    return places, {name: column + [math.nan] * (len(places) - len(column)) for name, column in columns.items()}
