"""Results, on standard output or in a file."""

import contextlib
import csv
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from tickwise.errors import InputError
from tickwise.schema.comparison import TIE, Comparison
from tickwise.schema.posterior import EstimateReport, FitReport
from tickwise.schema.series import flattened

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_json_line(document: dict[str, Any]) -> None:
    write_lines([orjson.dumps(document)])


def write_lines(lines: list[bytes]) -> None:
    sys.stdout.buffer.write(b"\n".join(lines) + b"\n")
    if sys.stdout.isatty():
        sys.stdout.buffer.flush()


class CsvOutput:
    """Nested keys become columns such as `state.regimes.0`. The first row sets the header."""

    def __init__(self) -> None:
        self._writer = csv.writer(sys.stdout, lineterminator="\n")
        self._header: list[str] = []

    def write(self, document: dict[str, Any]) -> None:
        self.write_columns({name: [value] for name, value in flattened(document)})

    def write_columns(self, columns: dict[str, list[Any]]) -> None:
        if not self._header:
            self._header = list(columns)
            self._writer.writerow(self._header)
        blank = [""] * len(next(iter(columns.values())))
        self._writer.writerows(zip(*(map(as_text, columns.get(name, blank)) for name in self._header), strict=True))


def as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def check_destination(output: Path, inputs: Iterable[Path]) -> None:
    """Before the work, which may take minutes."""
    try:
        writable = _can_be_written(output)
    except (OSError, RuntimeError):
        writable = False
    if not writable:
        raise InputError(f"--output: {output} must be a file in a folder that can be written to")
    if any(_is_same_file(output, each) for each in inputs):
        raise InputError(f"--output: {output} is the file to be read; name another")


def _can_be_written(output: Path) -> bool:
    if _is_device(output):
        return not output.is_dir()
    folder = output.resolve().parent
    return folder.is_dir() and os.access(folder, os.W_OK)


def _is_same_file(output: Path, source: Path) -> bool:
    """Under any name, and standard input may be a file too."""
    try:
        read = os.fstat(0) if str(source) == "-" else source.stat()
        return output.is_file() and os.path.samestat(output.stat(), read)
    except OSError:
        return False


def _is_device(output: Path) -> bool:
    """Or a pipe, or a name for an open file such as /dev/stdout. These cannot be replaced."""
    if output.is_symlink() and output.is_relative_to("/dev"):
        return True
    return output.exists() and not output.is_file()


@contextlib.contextmanager
def whole_file(output: Path) -> Iterator[BinaryIO]:
    """What is written appears whole or not at all. A device is written through."""
    try:
        with output.open("wb") if _is_device(output) else _replacing(output.resolve()) as file:
            yield file
    except OSError as error:
        raise InputError(f"--output: {output} cannot be written: {error.strerror or error}") from None


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".tickwise-{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_fit_table(report: FitReport) -> None:
    print(
        f"{report.model} by {report.method}: {report.observations} returns, "
        f"{report.chains} chains, {report.draws} draws"
    )
    width = max(16, *map(len, report.parameters)) + 1
    titles = ("mean", "sd", "5%", "50%", "95%", "R-hat", "ESS")
    print(f"{'parameter':<{width}}" + "".join(f"{title:>12}" for title in titles))
    for name, each in report.parameters.items():
        summary = "".join(f"{value:>12.4g}" for value in (each.mean, each.sd, each.q05, each.q50, each.q95))
        checks = f"{'fixed':>12}" if each.rhat is None else f"{each.rhat:>12.3f}{each.ess:>12.0f}"
        print(f"{name:<{width}}{summary}{checks}")
    if report.jumps:
        print(f"\n{'jump':<30}{'kind':>6}" + "".join(f"{title:>13}" for title in ("probability", "size", "trend size")))
    for jump in report.jumps or ():
        print(f"{jump.time:<30}{jump.kind:>6}{jump.probability:>13.2f}{jump.size:>13.3g}{jump.trend_size:>13.3g}")


def write_estimate_table(report: EstimateReport) -> None:
    print(f"{report.model} by em: {report.observations} returns, iterations of EM: {report.iterations}")
    print(f"{'parameter':<17}" + "".join(f"{title:>12}" for title in ("estimate", "std. error", "5%", "95%")))
    for name, each in report.parameters.items():
        print(f"{name:<17}" + "".join(map(_figure, (each.estimate, each.standard_error, each.q05, each.q95))))
    print(f"\nlog likelihood {report.log_likelihood:.2f}, AIC {report.aic:.2f}, BIC {report.bic:.2f}")
    errors = {"MSE": report.mse, "MAE": report.mae, "MAPE": report.mape}
    print("variance forecast: " + ", ".join(f"{name} {_figure(value).strip()}" for name, value in errors.items()))


def write_comparison_table(found: Comparison) -> None:
    runs = f"; means of {found.runs} runs ± Monte Carlo error" if found.runs > 1 else ""
    print(f"seeded on {found.history} ticks, scored on {found.scored}{runs}")
    width = max(len(each.model) for each in found.models) + 5
    levels = "".join(f"{f'in {float(level):.0%}':>8}" for level in found.models[0].coverage)
    print(f"{'model':<{width}}{'parameters':>10}{'log predictive':>20}{'log Bayes factor':>20}{levels}")
    for each in found.models:
        pairs = (each.log_predictive, each.log_predictive_error), (each.log_bayes_factor, each.log_bayes_factor_error)
        scores = "".join(
            f"{f'{value:.2f}' + ('' if error is None else f' ± {error:.2f}'):>20}" for value, error in pairs
        )
        print(
            f"{each.model:<{width}}{each.parameters:>10}{scores}"
            + "".join(f"{share:>8.1%}" for share in each.coverage.values())
        )
    print(f"\nrecommended: {found.recommended}, the simplest within {TIE:g} nats of the best")


def _figure(value: float | None) -> str:
    return f"{'none':>12}" if value is None else f"{value:>12.4g}"
