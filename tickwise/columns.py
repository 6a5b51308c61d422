"""Applies many ticks to a stream, and gives its posteriors as columns under `to_frame`'s names."""

from collections.abc import Iterator, Sequence
from typing import Any

from tickwise.engine.blocks import PosteriorBlock, joined_columns
from tickwise.offline.interfaces import Progress
from tickwise.schema.fields import Fields
from tickwise.schema.tick import Record
from tickwise.stream import Stream, apply_ticks

_GATHERED = 256


def posterior_columns(
    stream: Stream, records: Sequence[Record], fields: Sequence[str] | None = None, progress: Progress | None = None
) -> Iterator[tuple[list[int], dict[str, list[Any]]]]:
    """Applies the records, refitting inline as `Stream.update` does, and yields blocks.

    A block has the positions in `records` that got a posterior, and a column for each name that `fields` selects, with
    None or NaN where there is no value. A field is a whole name or a dotted prefix, and None is all. Blocks may differ
    in their columns. `progress` is told the share of the records that is done.
    """
    chosen = Fields(fields)
    waiting: list[tuple[int, PosteriorBlock]] = []
    for first, block in apply_ticks(stream, records, chosen):
        waiting.append((first, block))
        done = first + block.ticks
        if done - waiting[0][0] >= _GATHERED:
            yield joined_columns(waiting, chosen)
            waiting = []
        if progress:
            progress(done / len(records))
    if waiting:
        yield joined_columns(waiting, chosen)
