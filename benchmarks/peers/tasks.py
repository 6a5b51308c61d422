"""The peer's end of the conversation. It imports nothing of Tickwise."""

import json
import sys
from collections.abc import Callable
from typing import Any


def serve(*tasks: Callable[..., dict[str, Any]]) -> None:
    by_name = {task.__name__: task for task in tasks}
    for line in sys.stdin:
        name, arguments = json.loads(line)
        print(json.dumps(by_name[name](**arguments)), flush=True)
