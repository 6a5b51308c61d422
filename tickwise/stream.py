"""`Stream`, the library's public face: ticks in, posteriors out, with no I/O. `tickwise replay` runs it too."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

from tickwise.engine.blocks import PosteriorBlock, joined_columns
from tickwise.engine.core import KEPT_ELSEWHERE, StreamCore
from tickwise.engine.inference import LONGEST_STRETCH, no_progress
from tickwise.engine.ingest.history import admit, read_history
from tickwise.engine.ingest.remembered_ids import RememberedIds
from tickwise.engine.spec.planning import make_plan
from tickwise.errors import InputError
from tickwise.offline.interfaces import Progress
from tickwise.progress import ProgressChoice, callback_for, closing_bar
from tickwise.schema.admission import Admission, differing_duplicate
from tickwise.schema.corrections import HeldTick, read_amendment, retraction
from tickwise.schema.diagnostics import Diagnostics
from tickwise.schema.fields import EVERYTHING, Fields
from tickwise.schema.posterior import Duplicate, FitReport, Forecast, Pending, Posterior, SmoothedState, Status
from tickwise.schema.series import as_ticks, has_index, indexed
from tickwise.schema.spec import StreamSettings, check_stream_id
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
        sent = read_history(history, plan)
        ids = RememberedIds(plan, Admission(plan.settings.on_late))
        records = admit(sent, [plan], ids.admission, "history")
        if (differing := ids.note_history(sent)) and (seq := ids.admission.seq_of(differing)):
            warnings.warn(differing_duplicate(differing.id, seq), stacklevel=2)
        self.progress = progress
        with closing_bar(self.progress):
            self._core = StreamCore.fitted(plan, check_stream_id(name), "local", records, self.progress or no_progress)
        self._core.ids = ids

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
    def settings(self) -> StreamSettings:
        """Its spec, with the defaults filled in, and with the `bar` that the seed inferred."""
        return self._core.settings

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
            if ids.differs(record):
                warnings.warn(differing_duplicate(record.id, seq), stacklevel=2)
            return ids.answers.get(seq) or Duplicate(stream=core.name, seq=seq)
        for plan in core.plans:
            plan.check_time(record)
        admitted = ids.admission.check(record)
        self._apply(admitted)
        posterior = core.posterior
        ids.add(admitted, core.seq, posterior)
        ids.note_content(record)
        return posterior or self._pending()

    def _apply(self, record: Record) -> None:
        if self._progress is None:
            self._core.apply(record)
            return
        with closing_bar(self._progress):
            self._core.apply(record, self._progress)

    def _pending(self) -> Pending:
        return Pending(stream=self.name, seq=self.seq, status="warming", ticks_needed=self._core.steps_needed)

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

    def ticks(self, after: int = 0, limit: int | None = None) -> list[HeldTick]:
        """The ticks or bars within `window`, as corrected, oldest first: up to `limit` whose seq is above `after`."""
        return self._core.ticks(after, limit)

    def amend(self, seq: int, tick: Any = NO_TICK, **fields: Any) -> Posterior | Pending:
        """Replaces the tick with this seq, which keeps its time unless another is given.

        The answer is the posterior of the corrected series, which may take as long as a backtest of the window. If the
        tick is already so, it is the latest posterior, and no seq is taken.
        """
        return self._correct(read_amendment(seq, merged(tick, fields), self._core.plan.settings.input))

    def retract(self, seq: int) -> Posterior | Pending:
        """Withdraws the tick with this seq, and answers as `amend` does."""
        return self._correct(retraction(seq))

    def _correct(self, correction: Record) -> Posterior | Pending:
        ids = self._own_ids()
        verdict = self._core.check_correction(correction)
        if verdict.changes:
            self._apply(correction)
            ids.add(correction, self.seq, None)
            ids.admission.latest = verdict.latest
        return self.posterior or self._pending()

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
        if self._core.refit_due and self._core.makes_step(record):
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
