"""The commands, and how their errors reach the user: one line, and status 2 for bad input."""

import os
import sys
from collections.abc import Callable
from typing import NoReturn

import typer

import tickwise
from tickwise.errors import FitError, InputError, ModelError, TickwiseError
from tickwise_service.cli import analysis, backtest, feed, files, offline, report, servers, transfer
from tickwise_workers.processes import collect_garbage_seldom

app = typer.Typer(
    help="Streaming Bayesian inference for market data: ticks in, posteriors out.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(servers.serve)
app.command()(servers.worker)
_ON_FILES: list[Callable[..., None]] = [files.read, report.report, feed.feed, offline.replay, offline.fit]
_ON_FILES += [backtest.backtest, analysis.compare, analysis.spells]
for command in _ON_FILES:
    app.command()(files.with_file_flags(command))
app.command()(offline.simulate)
app.command()(transfer.export)
app.command("import")(transfer.import_)


@app.callback(invoke_without_command=True)
def start(context: typer.Context, version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version or context.invoked_subcommand is None:
        typer.echo(f"tickwise {tickwise.__version__}" if version else context.get_help())
        raise typer.Exit


def main() -> None:
    collect_garbage_seldom()
    try:
        status = app(prog_name="tickwise", standalone_mode=False)
        sys.stdout.flush()
    except TickwiseError as error:
        _fail(str(error), 2 if isinstance(error, InputError | FitError | ModelError) else 1)
    except typer.TyperException as error:
        _fail(f"{error.format_message().replace('Value error, ', '').rstrip('.')}; see --help", 2)
    except (typer.Abort, KeyboardInterrupt):
        sys.exit(130)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain when it flushed at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    sys.exit(status or 0)


def _fail(message: str, status: int) -> NoReturn:
    from tickwise.store.connection.url import without_passwords

    print("tickwise: error:", without_passwords(" ".join(message.splitlines())), file=sys.stderr)
    sys.exit(status)
