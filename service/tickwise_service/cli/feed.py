"""`tickwise feed`: sends a file to a running service."""

import contextlib
import hashlib
import itertools
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tickwise.errors import InputError, ServiceError
from tickwise.schema.posterior import Pending, Posterior
from tickwise.schema.spec import NO_BAR
from tickwise.schema.stream_info import StreamInfo
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND, parse_time
from tickwise_service.cli.files import File
from tickwise_service.cli.options import History, Model, Spec, check_history_fits, read_spec_options, seeding_on
from tickwise_service.cli.output import write_json_line
from tickwise_service.cli.progress import note, note_warnings, progress_bar

if TYPE_CHECKING:
    from tickwise import Client
    from tickwise.client.messages import TickAnswer

_BATCH = 500
_QUEUE_POLL_SECONDS = 0.2


def feed(
    file: File,
    stream: Annotated[str, Option(metavar="ID", help="The stream to send to.", show_default=False)],
    url: Annotated[str, Option(envvar="TICKWISE_URL", help="The service.")] = "http://127.0.0.1:8000",
    api_key: Annotated[str | None, Option(envvar="TICKWISE_API_KEY", help="A write key, if it has keys.")] = None,
    history: History = None,
    speed: Annotated[
        float, Option(min=0, help="Keep to the file's times, this many times as fast. 0 is as fast as possible.")
    ] = 0,
    model: Model = None,
    spec: Spec = None,
) -> None:
    """Send a file to a running service, creating the stream if need be, and print each posterior."""
    from tickwise import Client

    fields = read_spec_options(model, spec)
    try:
        # A service that is not there at the start is a mistake, and not an outage to wait for.
        with Client(url, api_key, retry_for=0) as client:
            known = _info_if_any(client, stream)
        with Client(url, api_key) as client, _warnings_as_notes():
            _send_file(client, stream, known, file, fields, history, speed)
    except ServiceError as error:
        raise _in_this_command_s_terms(error) from None


@contextlib.contextmanager
def _warnings_as_notes() -> Iterator[None]:
    """The client warns of rows that were sent before with other content, such as without their candles."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    note_warnings(dict.fromkeys(str(each.message) for each in caught))


def _info_if_any(client: "Client", stream: str) -> StreamInfo | None:
    try:
        return client.info(stream)
    except ServiceError as error:
        if error.code == "unknown_stream":
            return None
        if error.code == "unavailable":
            raise InputError(f"--url: {error}; is tickwise serve running?") from None
        raise


def _in_this_command_s_terms(error: ServiceError) -> Exception:
    if error.code == "unavailable":
        return ServiceError(f"{error}; run the command again to go on")
    if error.code == "unauthorized":
        return InputError("the service wants a key that it knows; set TICKWISE_API_KEY")
    return error if error.code == "internal_error" else InputError(str(error))


def _send_file(
    client: "Client",
    stream: str,
    known: StreamInfo | None,
    file: File,
    fields: dict[str, Any],
    history: int | None,
    speed: float,
) -> None:
    from tickwise.engine.spec.planning import make_plan

    if known:
        _check_same_settings(fields, known.settings.model_dump())
    records = _with_ids(file.read_for(make_plan(known.settings.model_dump() if known else fields)).records)
    check_history_fits(history or 0, len(records), file)
    if speed and any(record.time is None for record in records):
        raise InputError(f"--speed: needs a time on every row of {file}")
    if known:
        sent = _rows_already_there(records, known)
        if sent and _revises_last_bar(client, known, records[sent - 1]):
            sent -= 1
            # Its id may have been used up by the earlier version, and a revision is safe to repeat without one.
            records[sent] = records[sent]._replace(id=None)
        skipped = sent
    else:
        sent = history or 0
        skipped = 0
        known = client.create(stream, history=records[:sent], wait=False, **seeding_on(fields, history))
    sent = _warm_up(client, stream, records, sent)
    with progress_bar("sending", beside_output=True) as progress:
        for start, end in _batches(records, sent, speed):
            skipped += _print_new_answers(client.send_batch(stream, records[start:end]), after=known.seq)
            progress((end - sent) / (len(records) - sent))
    _note_outcome(client.info(stream), skipped)


def _check_same_settings(fields: dict[str, Any], stored: dict[str, Any]) -> None:
    from tickwise.engine.spec.planning import make_plan

    wanted = make_plan({"model": stored["model"]} | fields).settings.model_dump()
    if differing := [name for name in fields if wanted[name] != stored[name]]:
        raise InputError(
            f"--stream: it exists, and differs in {', '.join(differing)}; leave that out, or use another id"
        )


def _with_ids(records: list[Record]) -> list[Record]:
    """A row's id is made from all the rows up to it, so a retry applies nothing twice and another file shares none."""
    so_far = hashlib.blake2b(digest_size=10)
    marked = []
    for record in records:
        # Not from the candle, so that a feed that was begun with closes alone can be taken up with candles.
        so_far.update(repr(record[:3]).encode())
        marked.append(record._replace(id=record.id or so_far.hexdigest()))
    return marked


def _rows_already_there(records: list[Record], known: StreamInfo) -> int:
    """By their times, how many leading rows an interrupted feed, or an overlapping file, has sent before."""
    if known.time is None:
        return 0
    last = parse_time(known.time)
    if known.seq <= len(records) and records[known.seq - 1].time == last:
        return known.seq
    return sum(1 for _ in itertools.takewhile(lambda record: record.time is not None and record.time <= last, records))


def _revises_last_bar(client: "Client", known: StreamInfo, record: Record) -> bool:
    """An export often ends on a candle that was still forming, and the next export has its final version."""
    if known.settings.bar in (None, NO_BAR) or known.status != "live" or record.time != parse_time(known.time):
        return False
    held = client.ticks(known.stream)
    if not held or parse_time(held[-1].time) != record.time:
        return True
    volume = record.extras.get("volume", held[-1].volume)
    return held[-1].price != record.value or held[-1].volume not in (None, volume)


def _note_outcome(info: StreamInfo, skipped: int) -> None:
    if skipped:
        note(f"{skipped:,} rows were skipped, because the stream has them or later ones already")
    needed = f"; it needs {info.ticks_needed} more" if info.status == "warming" else ""
    note(f"the stream {info.stream!r} is {info.status} at tick {info.seq}{needed}")
    if info.status == "live" and info.fit.running and not info.settings.lockstep:
        note("the ticks came faster than a background refit; a stream with lockstep in its spec waits for each one")


def _warm_up(client: "Client", stream: str, records: list[Record], sent: int) -> int:
    """Sends what the seed still needs and waits for it, so that every later tick gets its posterior."""
    with progress_bar("seeding") as progress:
        while (info := _wait_for_seed(client, stream, progress)).ticks_needed and sent < len(records):
            batch = records[sent : sent + min(info.ticks_needed, _BATCH)]
            client.send_batch(stream, batch)
            sent += len(batch)
    note_warnings(info.fit.warnings)
    return sent


def _wait_for_seed(client: "Client", stream: str, progress: Callable[[float], None]) -> StreamInfo:
    """While the seed is queued, it notes each place that it is seen at."""
    noted = None
    while (info := client.info(stream)).status == "seeding" and info.fit.queued:
        if info.fit.place not in (None, noted):
            noted = info.fit.place
            note(f"the seed is queued, at place {noted:,}")
        time.sleep(_QUEUE_POLL_SECONDS)
    return client.wait(stream, progress)


def _batches(records: list[Record], start: int, speed: float) -> Iterator[tuple[int, int]]:
    """Ranges of rows to send. With a speed, each comes when its first row is due, and holds all that are."""
    if not speed:
        yield from ((first, min(first + _BATCH, len(records))) for first in range(start, len(records), _BATCH))
        return
    began = time.monotonic()
    origin = start

    def wait_for(index: int) -> float:
        return ((records[index].time or 0) - (records[origin].time or 0)) / SECOND / speed - (time.monotonic() - began)

    while start < len(records):
        time.sleep(max(wait_for(start), 0))
        end = start + 1
        while end < min(start + _BATCH, len(records)) and wait_for(end) <= 0:
            end += 1
        yield start, end
        start = end


def _print_new_answers(answers: list["TickAnswer"], after: int) -> int:
    """Returns how many were not new."""
    if isinstance(answers[0], Pending):
        note(f"ticks up to {answers[0].seq} are logged, but no worker answered in time")
        return 0
    new = [answer for answer in answers if isinstance(answer, Posterior) and answer.seq > after]
    for answer in new:
        write_json_line(answer.model_dump())
    sys.stdout.buffer.flush()
    return len(answers) - len(new)
