"""Other libraries, each in the environment that `make bench` gives it. A task and its answer are lines of JSON."""

import contextlib
import json
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Peer = Callable[..., dict[str, Any]]
"""Takes the name of a function in the peer's script, and its keyword arguments."""

_HERE = Path(__file__).parent


@contextlib.contextmanager
def peer(library: str) -> Iterator[Peer]:
    command = [_HERE.parents[1] / f".venv-{library}/bin/python", _HERE / f"with_{library}.py"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def ask(task: str, **arguments: Any) -> dict[str, Any]:
            print(json.dumps([task, arguments], default=lambda array: array.tolist()), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"the peer {library} ended during {task}")
            return json.loads(answer)

        yield ask
