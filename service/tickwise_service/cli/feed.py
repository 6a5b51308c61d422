"""`tickwise feed`: sends a file to a running service."""

import hashlib
import itertools
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tickwise.errors import InputError
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import Record
from tickwise.schema.times import SECOND, format_time, parse_time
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
    api_key: Annotated[str | None, Option(envvar="TICKWISE_API_KEY", help="A write key, if it has keys.")] = None,
    history: History = None,
    speed: Annotated[
        float, Option(min=0, help="Keep to the file's times, this many times as fast. 0 is as fast as possible.")
    ] = 0,
    model: Model = None,
    spec: Spec = None,
) -> None:
    """Send a file to a running service, creating the stream if need be, and print each posterior."""
    from tickwise.engine.plan import make_plan
    from tickwise_service.cli.remote import RemoteStream

    remote, fields = RemoteStream(url, check_stream_id(stream), api_key), read_spec_options(model, spec)
    known = remote.info()
    if known:
        _check_same_settings(fields, known["spec"])
    plan = make_plan(known["spec"] if known else fields)
    records = read_file(file, plan.settings.input, plan.settings.on_late, plan.check_time)
    check_history_fits(history or 0, len(records), file)
    if speed and any(record.time is None for record in records):
        raise InputError(f"--speed: needs a time on every row of {file}")
    ticks = list(_as_ticks(records))
    if known:
        sent = skipped = _rows_already_there(records, known)
    else:
        sent, skipped = history or 0, 0
        known = remote.create(seeding_on(fields, history) | {"history": ticks[:sent]})
    sent = _warm_up(remote, ticks, sent)
    with progress_bar("sending", beside_output=True) as progress:
        for start, end in _batches(records, sent, speed):
            skipped += _print_new_answers(remote.send(ticks[start:end]), after=known["seq"])
            progress((end - sent) / (len(ticks) - sent))
    _note_outcome(remote.existing_info(), skipped)


def _check_same_settings(fields: dict[str, Any], stored: dict[str, Any]) -> None:
    from tickwise.engine.plan import make_plan

    wanted = make_plan({"model": stored["model"]} | fields).settings.model_dump()
    if differing := [name for name in fields if wanted[name] != stored[name]]:
        raise InputError(
            f"--stream: it exists, and differs in {', '.join(differing)}; leave that out, or use another id"
        )


def _as_ticks(records: list[Record]) -> Iterator[dict[str, Any]]:
    """A row's id is made from all the rows up to it, so a retry applies nothing twice and another file shares none."""
    so_far = hashlib.blake2b(digest_size=10)
    for value, moment, rebase, own_id, _ in records:
        so_far.update(repr((value, moment, rebase)).encode())
        yield {"time": format_time(moment), "price": value, "rebase": rebase, "id": own_id or so_far.hexdigest()}


def _rows_already_there(records: list[Record], known: dict[str, Any]) -> int:
    """By their times, how many leading rows an interrupted feed, or an overlapping file, has sent before."""
    if known["time"] is None:
        return 0
    last, seq = parse_time(known["time"]), known["seq"]
    if seq <= len(records) and records[seq - 1].time == last:
        return seq
    return sum(1 for _ in itertools.takewhile(lambda record: record.time is not None and record.time <= last, records))


def _note_outcome(info: dict[str, Any], skipped: int) -> None:
    if skipped:
        note(f"{skipped:,} rows were skipped, because the stream has them or later ones already")
    needed = f"; it needs {info['ticks_needed']} more" if info["status"] == "warming" else ""
    note(f"the stream {info['stream']!r} is {info['status']} at tick {info['seq']}{needed}")
    if info["status"] == "live" and info["fit"]["running"]:
        note("the ticks came faster than a background refit; tickwise replay waits for each one")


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


def _print_new_answers(answers: list[dict[str, Any]] | dict[str, Any], after: int) -> int:
    """Returns how many were not new."""
    if isinstance(answers, dict):
        note(f"ticks up to {answers['seq']} are logged, but no worker answered in time")
        return 0
    new = [answer for answer in answers if answer["seq"] > after and not answer.get("duplicate")]
    for answer in new:
        write_json_line(answer)
    sys.stdout.buffer.flush()
    return len(answers) - len(new)
