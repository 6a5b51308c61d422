"""`backtest`: what a stream would have said at each row of a series, as a DataFrame.

`prepare_run` checks an instrument's rows, so that bad input is refused before any instrument is seeded. `run_backtests`
spreads the runs over processes. Each run seeds a `Stream` and copies its columns into arrays of the full length, so
time and memory are in proportion to the rows. pandas is used only in the caller's process, by `frame_of`.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from tickwise.columns import posterior_columns
from tickwise.engine.ingest.effects import steps_of, take
from tickwise.engine.ingest.history import admit
from tickwise.engine.ingest.steps import Steps
from tickwise.engine.spec.plan import Plan
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import InputError
from tickwise.evaluation.blocks import ColumnBlock, plain
from tickwise.evaluation.fields import BREACH, DEFAULT_FIELDS, check_fields, read_fields, selected
from tickwise.evaluation.processes import Task, naming, run_tasks
from tickwise.numerics.jit import Doubles
from tickwise.offline.interfaces import Progress
from tickwise.progress import ProgressChoice, callback_for, closing_bar
from tickwise.schema.admission import Admission
from tickwise.schema.series import as_ticks, flattened, has_index
from tickwise.schema.tick import Record, read_ticks
from tickwise.schema.times import format_time
from tickwise.schema.validation import shown
from tickwise.stream import Stream

if TYPE_CHECKING:
    import pandas as pd

_VALUE_AT_RISK = "forecast.value_at_risk"
_OF_SOME_ROWS = ("stepped", "revises")
"""A seed's posterior may lack these, and later rows have them."""
_FOR_BREACHES = ("return", *_OF_SOME_ROWS, _VALUE_AT_RISK)
# pandas' own types can be empty, as numpy's whole numbers and booleans cannot.
_TYPES = {
    "seq": "Int64",
    "health.particles": "Int64",
    "health.fit_seq": "Int64",
    "stepped": "boolean",
    "revises": "Int64",
}

Columns = dict[str, NDArray[Any]]
"""Floats with NaN where there is no value, or text with None."""


class Run(NamedTuple):
    """One instrument's backtest, checked and ready."""

    spec: dict[str, Any]
    fields: list[str] | None
    length: int
    """How many rows the data has."""
    records: list[Record]
    """Those that the stream takes, which is all that repeat no id."""
    rows: NDArray[np.intp]
    """Each record's row."""
    history: int
    """How many of the records are history."""
    seeded: int
    """How many the seed takes. It is more if the history is short of the warm-up."""


class Outcome(NamedTuple):
    columns: Columns
    warnings: list[str]
    """The seed's."""


@overload
def backtest(
    data: Mapping[Any, Any],
    model: str = ...,
    history: int = ...,
    fields: Sequence[str] | None = ...,
    progress: ProgressChoice = ...,
    jobs: int = ...,
    **spec: Any,
) -> dict[Any, "pd.DataFrame"]: ...


@overload
def backtest(
    data: Any,
    model: str = ...,
    history: int = ...,
    fields: Sequence[str] | None = ...,
    progress: ProgressChoice = ...,
    jobs: int = ...,
    **spec: Any,
) -> "pd.DataFrame": ...


def backtest(
    data: Any,
    model: str = "auto",
    history: int = 500,
    fields: Sequence[str] | None = None,
    progress: ProgressChoice = None,
    jobs: int = 1,
    **spec: Any,
) -> Any:
    """A frame with a row for each row of the data, holding what a `Stream` knew at that row's end.

    A row's forecast is therefore about the next row. Rows within the history are empty.

    Args:
        data: a Series, a DataFrame of candles, an array or a list of ticks. A dict of them gives a dict of frames.
        model: the model's name.
        history: how many rows to seed on.
        fields: names or prefixes of `to_frame`'s columns. `breach` is whether the row's loss passed the previous row's
            value at risk.
        progress: True for a bar, or a function that is told the share that is done.
        jobs: how many processes share a dict's instruments. The numbers do not depend on it.
        spec: any other fields of a stream's spec.
    """
    spec = {"model": model, **spec}
    plan = make_plan(spec)
    names = read_fields(fields)
    _check_count("history", history, least=0)
    _check_count("jobs", jobs, least=1)
    report = callback_for(progress, "backtesting", stays=True)
    several = isinstance(data, Mapping)
    instruments: Mapping[Hashable, Any] = data if several else {None: data}
    runs = []
    indexes = []
    for key, values in instruments.items():
        label = str(key) if several else None
        with naming(label):
            records = read_ticks(as_ticks(values, plan.settings.input, "data"), plan.settings.input, "data")
            runs.append((label, prepare_run(records, spec, int(history), names)))
        indexes.append(values.index if has_index(values) else index_of(records))
    with closing_bar(report):
        outcomes = run_backtests(runs, int(jobs), report)
    frames = [frame_of(outcome.columns, index) for outcome, index in zip(outcomes, indexes, strict=True)]
    return dict(zip(instruments, frames, strict=True)) if several else frames[0]


def _check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}: must be a whole number, {least} or more; got {shown(value)}")


def prepare_run(records: Sequence[Record], spec: dict[str, Any], history: int, fields: list[str] | None) -> Run:
    """Raises InputError if a row would be refused, or if the seed would leave none."""
    plan = make_plan(spec)
    admitted = admit(records, [plan], Admission(plan.settings.on_late), "data")
    rows = _rows_with_new_ids(records)
    in_history = int(np.searchsorted(rows, history))
    if in_history == len(admitted):
        repeats = " that repeat no id" if len(admitted) < len(records) else ""
        raise InputError(f"history: is {history:,}, which leaves none of the {len(admitted):,} rows{repeats}; lower it")
    bars = len(steps_of(plan, admitted[:in_history]))
    if "warmup" not in spec and not plan.interval and 2 <= bars < plan.settings.warmup:
        # The user asked to seed on exactly these rows.
        spec = spec | {"warmup": bars}
    seeded = max(in_history, _ticks_to_warm_up(make_plan(spec), admitted))
    return Run(spec, fields, len(records), admitted, rows, in_history, seeded)


def _rows_with_new_ids(records: Sequence[Record]) -> NDArray[np.intp]:
    admission = Admission("accept")
    rows = []
    for row, record in enumerate(records):
        if admission.seq_of(record) is None:
            admission.remember(record, row)
            rows.append(row)
    return np.array(rows, np.intp)


def _ticks_to_warm_up(plan: Plan, records: Sequence[Record]) -> int:
    steps = Steps(plan)
    for record in records:
        if not plan.steps_needed(steps.count):
            return steps.ticks
        take(steps, record)
    unit = "closed bars" if plan.interval else "rows"
    raise InputError(
        f"warmup: the seed needs {plan.settings.warmup:,} {unit}, which leaves none of the {steps.count:,}; lower it"
    )


def run_backtests(runs: Sequence[tuple[str | None, Run]], jobs: int, progress: Progress | None) -> list[Outcome]:
    """Each run comes with the label that its errors start with."""
    tasks = [Task(label, make_plan(run.spec).settings.model, partial(_run, run)) for label, run in runs]
    return run_tasks(tasks, jobs, progress if tasks else None)


def _run(run: Run, progress: Progress) -> Outcome:
    seed_share = run.seeded / len(run.records)
    stream = _seeded_stream(run, lambda done: progress(seed_share * done))
    warnings = list(stream.fit.warnings) if stream.fit else []
    seed = _posterior_row(stream)
    names = _column_names(seed, make_plan(run.spec))
    check_fields(run.fields or (), [*names, *_breach_risks(names)])
    fields = run.fields or DEFAULT_FIELDS
    risks = {breach: risk for breach, risk in _breach_risks(names).items() if selected(fields, [breach])}
    needed = [field for field in (*fields, *(_FOR_BREACHES if risks else ())) if selected([field], names)]
    columns = _posteriors(run, stream, seed, needed, lambda done: progress(seed_share + (1 - seed_share) * done))
    columns |= {name: np.full(run.length, np.nan) for name in _OF_SOME_ROWS if name not in columns}
    columns |= {breach: _breaches(run, columns, seed, risk) for breach, risk in risks.items()}
    return Outcome({name: columns[name] for name in selected(fields, columns)}, warnings)


def _posterior_row(stream: Stream) -> dict[str, Any]:
    assert stream.posterior is not None
    return dict(flattened(stream.posterior.model_dump()))


def _column_names(seed: dict[str, Any], plan: Plan) -> list[str]:
    """A stream with no history has no price yet, so its posterior lacks the forecast of one."""
    names = list(dict.fromkeys([*seed, *_OF_SOME_ROWS]))
    if seed["price"] is not None or plan.settings.input == "return":
        return names
    quantiles = selected(["forecast.return.quantiles"], seed)
    return [*names, *(name.replace(".return.", ".price.") for name in quantiles)]


def _breach_risks(names: Sequence[str]) -> dict[str, str]:
    """The column of value at risk that each breach is judged by."""
    return {name.replace(_VALUE_AT_RISK, BREACH): name for name in selected([_VALUE_AT_RISK], names)}


def _seeded_stream(run: Run, progress: Progress) -> Stream:
    progress(0.0)
    stream = Stream(history=run.records[: run.history], progress=progress, **run.spec)
    for record in itertools.islice(run.records, run.history, run.seeded):
        stream.update(record)
    # A refit has no share of its own. It still reports, since that is how a run learns that it is given up.
    stream.progress = lambda _: progress(1.0)
    return stream


def _posteriors(run: Run, stream: Stream, seed: dict[str, Any], fields: list[str], progress: Progress) -> Columns:
    """`seed` is the stream's posterior, which has yet to see a row after its seed."""
    first = {name: [seed[name]] for name in selected(fields, seed)}
    columns = {name: _empty_column(name, values, run.length) for name, values in first.items()}
    if run.seeded > run.history:
        # `update` answers the tick that ends the warm-up with the seed's posterior.
        _fill(columns, run.rows[run.seeded - 1 : run.seeded], first, run.length)
    rows = run.rows[run.seeded :]
    for positions, block in posterior_columns(stream, run.records[run.seeded :], fields, progress):
        _fill(columns, rows[positions], block, run.length)
    return columns


def _fill(columns: Columns, rows: NDArray[np.intp], block: ColumnBlock, length: int) -> None:
    for name, values in block.items():
        # An ensemble's member may join late, and bring columns of its own.
        if name not in columns:
            columns[name] = _empty_column(name, values, length)
        columns[name][rows] = values


def _empty_column(name: str, values: Sequence[Any], length: int) -> NDArray[Any]:
    example = next((value for value in map(plain, values) if value is not None), None)
    if name == "time" or isinstance(example, str):
        return np.full(length, None, object)
    return np.full(length, np.nan)


def _breaches(run: Run, columns: Columns, seed: dict[str, Any], risk: str) -> Doubles:
    """1 where the loss passed the value at risk that stood before the row's bar, and NaN where it has no new return."""
    rows = run.rows[run.seeded :]
    losses = -columns["return"][rows]
    limits = np.concatenate([[seed[risk]], columns[risk][rows[:-1]]])
    stepped = columns["stepped"][rows] != 0
    # A revision is judged as its bar's first version was, since the row before it had seen that bar.
    is_first = stepped & np.isnan(columns["revises"][rows])
    firsts = np.maximum.accumulate(np.where(is_first, np.arange(len(rows)), -1))
    limits = limits[firsts]
    judged = stepped & (firsts >= 0) & ~np.isnan(losses)
    breaches = np.full(run.length, np.nan)
    breaches[rows[judged]] = losses[judged] > limits[judged]
    return breaches


def index_of(records: Sequence[Record]) -> "pd.Index":
    """For data with no index of its own: the times, as `to_frame` gives them, if every row has one."""
    import pandas as pd

    if any(record.time is None for record in records):
        return pd.RangeIndex(len(records))
    return pd.to_datetime([format_time(record.time) for record in records], format="ISO8601").rename("time")


def frame_of(columns: Columns, index: "pd.Index") -> "pd.DataFrame":
    import pandas as pd

    types = _TYPES | dict.fromkeys(selected([BREACH], columns), "boolean")
    typed = {name: pd.array(column, types[name]) if name in types else column for name, column in columns.items()}
    return pd.DataFrame(typed, index=index.copy())
