"""`Stream`, the library's public face: ticks in, posteriors out, with no I/O. `tickwise replay` runs it too."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

from tickwise.engine.blocks import PosteriorBlock, joined_columns
from tickwise.engine.core import KEPT_ELSEWHERE, LONGEST_STRETCH, StreamCore
from tickwise.engine.ingest.history import admit, admit_history
from tickwise.engine.ingest.remembered_ids import RememberedIds
from tickwise.engine.ingest.steps import Steps
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import InputError
from tickwise.offline.interfaces import Progress
from tickwise.progress import ProgressChoice, callback_for, closing_bar
from tickwise.schema.admission import Admission
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.fields import EVERYTHING, Fields
from tickwise.schema.posterior import Duplicate, FitReport, Forecast, Pending, Posterior, SmoothedState, Status
from tickwise.schema.series import as_ticks, has_index, indexed
from tickwise.schema.spec import check_stream_id
from tickwise.schema.tick import NO_TICK, Record, merged, read_tick, read_ticks

if TYPE_CHECKING:
    import pandas as pd


class Stream:
    """One instrument with one model.

    The keyword arguments are the fields of a stream spec. `history` is a list, an array or a pandas Series. Seeding
    and refits run inline and block; `progress`, if given, is told the share of each that is done, and True
    draws a bar.
    """

    def __init__(
        self,
        model: str | None = None,
        *,
        history: Any = None,
        name: str = "local",
        progress: ProgressChoice = None,
        **settings: Any,
    ) -> None:
        plan = make_plan(settings if model is None else {"model": model, **settings})
        records, admission = admit_history(history, plan)
        self.progress = progress
        ids = RememberedIds(plan, admission)
        self._core = core = StreamCore(plan, check_stream_id(name), "local", Steps(plan, keep=True), ids)
        steps = core.steps.take_all(records)
        if not core.steps_needed:
            with closing_bar(self.progress):
                core.seed(steps, self.progress)

    @property
    def progress(self) -> Progress | None:
        """What is told how far a seed or a refit has come. Assign a function, True for a bar, or False for neither."""
        return self._progress

    @progress.setter
    def progress(self, progress: ProgressChoice) -> None:
        self._progress = callback_for(progress, "fitting")

    @property
    def name(self) -> str:
        """The `stream` of its answers."""
        return self._core.name

    @name.setter
    def name(self, name: str) -> None:
        self._core.name = name

    @property
    def seq(self) -> int:
        """The number of the latest tick."""
        return self._core.seq

    @property
    def status(self) -> Status:
        return "live" if self._core.forecaster else "warming"

    @property
    def fit(self) -> FitReport | None:
        """The report of the latest fit. None while warming, or if every parameter is fixed."""
        return self._core.fit

    @property
    def posterior(self) -> Posterior | None:
        """The posterior given the ticks so far. None while warming."""
        return self._core.posterior

    def update(self, tick: Any = NO_TICK, /, **fields: Any) -> Posterior | Pending | Duplicate:
        """Applies a tick: a number, a dict, or keywords, as in `update(2749.48, time="2018-03-14")`.

        The answer is `Pending` while the stream is warming. A refused tick raises InputError and changes nothing.
        """
        core = self._core
        ids = self._own_ids()
        record = read_tick(merged(tick, fields), core.plan.settings.input)
        if (seq := ids.admission.seq_of(record)) is not None:
            return ids.answers.get(seq) or Duplicate(stream=core.name, seq=seq)
        for plan in core.plans:
            plan.check_time(record)
        record = ids.admission.check(record)
        if core.forecaster is None:
            with closing_bar(self.progress):
                core.take_while_warming(record, self.progress)
        else:
            self._refit_if_due(record)
            core.advance(record)
        posterior = core.posterior
        ids.add(record, core.seq, posterior)
        return posterior or Pending(stream=core.name, seq=core.seq, status="warming", ticks_needed=core.steps_needed)

    def update_many(self, ticks: Any) -> "pd.DataFrame":
        """Applies a Series, an array or a list, and gives a row for each posterior, under a Series' own index.

        If any tick is refused, none is applied. One that only warms the stream up has no row.
        """
        import pandas as pd

        plan = self._core.plan
        records = read_ticks(as_ticks(ticks, plan.settings.input, "ticks"), plan.settings.input, "ticks")
        answered, columns = joined_columns(apply_ticks(self, records), EVERYTHING)
        frame = indexed(pd.DataFrame(columns))
        return frame.set_axis(ticks.index[answered]) if has_index(ticks) else frame

    def forecast(self, steps: int | None = None, *, horizon: str | None = None) -> list[Forecast]:
        """A forecast for each of the next steps, or up to a horizon such as "30s". Returns are cumulative from now."""
        return self._core.forecast(steps, horizon=horizon)

    def smoothed(self, last: int = 100) -> list[SmoothedState]:
        """The state at each of the last ticks or bars, given them all, oldest first. One with no return is left out."""
        return self._core.smoothed(last)

    def diagnostics(self) -> Diagnostics:
        """How well the forecasts have held, since the seed and of late."""
        return self._core.diagnostics()

    def refit(self) -> None:
        """Fits the last `window` ticks or bars afresh. If that fails, the old population stays, with a warning."""
        self._core.live()
        if not self._core.plan.all_fixed:
            with closing_bar(self.progress):
                self._core.refit(self.progress, forced=True)

    def snapshot(self) -> bytes:
        """Everything that `restore` needs to go on with the same posteriors."""
        return self._core.snapshot()

    @classmethod
    def restore(cls, data: bytes, *, progress: ProgressChoice = None) -> Self:
        stream = cls.__new__(cls)
        stream._core = StreamCore.restore(data)
        stream.progress = progress
        return stream

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy is a snapshot, so it opens in any later version. It leaves `progress` behind."""
        return type(self).restore, (self.snapshot(),)

    def _refit_if_due(self, record: Record) -> None:
        if self._core.refit_due and self._core.steps.step_of(record):
            with closing_bar(self.progress):
                self._core.refit(self.progress)

    def _take_stretch(self, records: Sequence[Record], fields: Fields) -> PosteriorBlock | None:
        """Only of ticks with no ids, since one with an id needs a `Posterior` to be remembered by."""
        admission = self._own_ids().admission
        plain = list(itertools.takewhile(lambda record: record.id is None, records))
        if not plain or not self._core.runs_stretches:
            return None
        plain = admit(plain, self._core.plans, Admission(self._core.plan.settings.on_late, admission.latest), "ticks")
        self._refit_if_due(plain[0])
        first = self.seq + 1
        block = self._core.run(plain, fields)
        for seq, record in zip(range(first, self.seq + 1), plain, strict=False):
            self._own_ids().add(record, seq, None)
        return block

    def _own_ids(self) -> RememberedIds:
        if self._core.ids is None:
            raise InputError(KEPT_ELSEWHERE)
        return self._core.ids


def apply_ticks(
    stream: Stream, records: Sequence[Record], fields: Fields = EVERYTHING
) -> Iterator[tuple[int, PosteriorBlock]]:
    """`update` for each record, but in compiled stretches wherever it can. If any is refused, none is applied.

    Yields the posteriors, with at least these fields, each block with the place of its first among the records.
    """
    admit(records, stream._core.plans, stream._own_ids().admission.copy(), "ticks")
    done = 0
    while done < len(records):
        block = stream._take_stretch(records[done : done + LONGEST_STRETCH], fields)
        if block:
            yield done, block.in_schema_order()
        elif isinstance(answer := stream.update(records[done]), Posterior):
            yield done, PosteriorBlock(1, answer.model_dump())
        done += block.ticks if block else 1
