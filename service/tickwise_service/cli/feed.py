"""`tickwise feed`: sends a file to a running service."""

import hashlib
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tickwise.errors import InputError
from tickwise.schema.spec import StreamSettings, check_stream_id
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND, format_time
from tickwise.schema.validation import parse
from tickwise.tickfiles.tidy import read_file
from tickwise_service.cli.options import File, History, Model, Spec, check_history_fits, read_spec_options, seeding_on
from tickwise_service.cli.output import write_json_line
from tickwise_service.cli.progress import note, progress_bar

if TYPE_CHECKING:
    from tickwise_service.cli.remote import RemoteStream

_BATCH = 500


def feed(
    file: File,
    stream: Annotated[str, Option(metavar="ID", help="The stream to send to.", show_default=False)],
    url: Annotated[str, Option(envvar="TICKWISE_URL", help="The service.")] = "http://127.0.0.1:8000",
    history: History = None,
    speed: Annotated[
        float, Option(min=0, help="Keep to the file's times, this many times as fast. 0 is as fast as possible.")
    ] = 0,
    model: Model = None,
    spec: Spec = None,
) -> None:
    """Send a file to a running service, creating the stream if need be, and print each posterior."""
    from tickwise_service.cli.remote import RemoteStream

    remote, fields = RemoteStream(url, check_stream_id(stream)), read_spec_options(model, spec)
    known = remote.info()
    settings = parse(StreamSettings, known["spec"] if known and not fields else fields)
    records = read_file(file, settings.input, settings.on_late)
    check_history_fits(history or 0, len(records), file)
    if speed and any(record.time is None for record in records):
        raise InputError(f"--speed: needs a time on every row of {file}")
    ticks = [_as_tick(index, record) for index, record in enumerate(records)]
    sent = history or 0
    if known is None or fields:
        # With a spec given, this also makes the service check that an existing stream has the same one.
        known = remote.create(seeding_on(fields, history) | {"history": ticks[:sent]})
    elif history:
        note("the stream exists already, so --history is ignored")
        sent = 0
    sent = _warm_up(remote, ticks, max(sent, _rows_already_there(remote, ticks)))
    with progress_bar("sending", beside_output=True) as progress:
        for start, end in _batches(records, sent, speed):
            _print_answers(remote.send(ticks[start:end]), after=known["seq"])
            progress((end - sent) / (len(ticks) - sent))
    info = remote.info() or known
    needed = f"; it needs {info['ticks_needed']} more" if info["status"] == "warming" else ""
    note(f"the stream {stream!r} is {info['status']} at tick {info['seq']}{needed}")


def _as_tick(index: int, record: Record) -> dict[str, Any]:
    """The id is made from the row, so that a retry, or sending the file again, applies nothing twice."""
    made = hashlib.blake2b(repr((index, record)).encode(), digest_size=10).hexdigest()
    return {"time": format_time(record.time), "price": record.value, "rebase": record.rebase, "id": record.id or made}


def _rows_already_there(remote: "RemoteStream", ticks: list[dict[str, Any]]) -> int:
    """Lets an interrupted feed go on, even from further back than the service remembers ids."""
    latest = remote.latest()
    if latest is None or latest["seq"] > len(ticks):
        return 0
    row, value = ticks[latest["seq"] - 1], latest["return"] if latest["price"] is None else latest["price"]
    return latest["seq"] if row["time"] in (None, latest["time"]) and row["price"] == value else 0


def _warm_up(remote: "RemoteStream", ticks: list[dict[str, Any]], sent: int) -> int:
    """Sends what the seed still needs and waits for it, so that every later tick gets its posterior."""
    with progress_bar("seeding") as progress:
        while (info := remote.existing_info())["status"] != "live":
            if info["status"] == "failed":
                raise InputError(f"the stream has failed: {info['reason']}")
            if info["status"] == "seeding":
                progress(info["fit"]["progress"])
                time.sleep(0.1)
            elif batch := ticks[sent : sent + min(info["ticks_needed"], _BATCH)]:
                remote.send(batch)
                sent += len(batch)
            else:
                break
    for warning in info["fit"]["warnings"]:
        note(f"warning: {warning}")
    return sent


def _batches(records: list[Record], start: int, speed: float) -> Iterator[tuple[int, int]]:
    """Ranges of rows to send. With a speed, each comes when its first row is due, and holds all that are."""
    if not speed:
        yield from ((first, min(first + _BATCH, len(records))) for first in range(start, len(records), _BATCH))
        return
    began, origin = time.monotonic(), start

    def wait_for(index: int) -> float:
        return ((records[index].time or 0) - (records[origin].time or 0)) / SECOND / speed - (time.monotonic() - began)

    while start < len(records):
        time.sleep(max(wait_for(start), 0))
        end = start + 1
        while end < min(start + _BATCH, len(records)) and wait_for(end) <= 0:
            end += 1
        yield start, end
        start = end


def _print_answers(answers: list[dict[str, Any]] | dict[str, Any], after: int) -> None:
    if isinstance(answers, dict):
        note(f"ticks up to {answers['seq']} are logged, but no worker answered in time")
        return
    for answer in answers:
        if answer["seq"] > after and not answer.get("duplicate"):
            write_json_line(answer)
    sys.stdout.buffer.flush()
