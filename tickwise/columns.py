"""Applies many ticks to a stream, and gives its posteriors as columns under `to_frame`'s names."""

from collections.abc import Iterator, Sequence
from typing import Any

from tickwise.offline.interfaces import Progress
from tickwise.schema.posterior import Posterior
from tickwise.schema.series import flattened
from tickwise.schema.tick import Record
from tickwise.stream import Stream

_BLOCK = 256


def posterior_columns(
    stream: Stream, records: Sequence[Record], fields: Sequence[str] | None = None, progress: Progress | None = None
) -> Iterator[tuple[list[int], dict[str, Sequence[Any]]]]:
    """Applies the records, refitting inline as `Stream.update` does, and yields blocks.

    A block has the positions in `records` that got a posterior, and a column for each name that `fields` selects, with
    None or NaN where there is no value. A field is a whole name or a dotted prefix, and None is all. Blocks may differ
    in their columns. `progress` is told the share of the records that is done.
    """
    for start in range(0, len(records), _BLOCK):
        rows: dict[int, dict[str, Any]] = {}
        for position, record in enumerate(records[start : start + _BLOCK], start):
            if isinstance(answer := stream.update(record), Posterior):
                rows[position] = dict(flattened(answer.model_dump()))
            if progress:
                progress((position + 1) / len(records))
        if rows:
            names = dict.fromkeys(name for row in rows.values() for name in row)
            selected = [name for name in names if _is_selected(name, fields)]
            yield list(rows), {name: [row.get(name) for row in rows.values()] for name in selected}


def _is_selected(name: str, fields: Sequence[str] | None) -> bool:
    return fields is None or any(name == field or name.startswith(f"{field}.") for field in fields)
