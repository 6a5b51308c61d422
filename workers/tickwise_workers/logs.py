"""Log lines, as text or as JSON. TICKWISE_LOG_FORMAT chooses, so that child processes follow their parent."""

import logging
import os
import sys
import threading
from datetime import UTC, datetime

import orjson

from tickwise.store.connection.url import without_passwords


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return without_passwords(super().format(record))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        texts = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            texts["exception"] = self.formatException(record.exc_info)
        # A lone surrogate cannot be written as JSON.
        for name, text in texts.items():
            texts[name] = without_passwords(text).encode(errors="backslashreplace").decode()
        return orjson.dumps(texts | {"pid": record.process}).decode()


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    as_json = os.environ.get("TICKWISE_LOG_FORMAT") == "json"
    handler.setFormatter(_Json() if as_json else _Text("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    for name in ("tickwise", "tickwise_service", "tickwise_workers"):
        logging.getLogger(name).setLevel(logging.INFO)
    logging.captureWarnings(True)
    sys.excepthook = lambda _, error, __: logging.critical("the process failed", exc_info=error)
    threading.excepthook = lambda failure: logging.critical("a thread failed", exc_info=failure.exc_value)
