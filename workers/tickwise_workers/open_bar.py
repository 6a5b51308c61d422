"""Carries a refit over the ticks of an open bar, which make no step."""

from tickwise.engine.core import StreamCore
from tickwise.engine.snapshot import pack, unpack


def carried(successor: StreamCore, live: StreamCore, *, redate: bool) -> StreamCore:
    """The `successor` at the tick of the `live` stream, which has made no step since its own.

    The library runs a due refit at the last tick before a bar closes, and dates the fit by that tick. With `redate`,
    the fits that the successor has just made are dated likewise.
    """
    if successor.seq == live.seq:
        return successor
    header, arrays = unpack(successor.snapshot())
    header["steps"] = live.steps.to_stored()
    tracker = header["tracker"]
    members = tracker["members"].values() if "members" in tracker else [tracker]
    for report in (member["report"] for member in members):
        if redate and report and report["seq"] == successor.seq:
            report["seq"] = live.seq
    return StreamCore.restore(pack(header, arrays))
