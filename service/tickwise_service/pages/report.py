"""Writes a report as one page, with its scripts, styles and data inside it."""

import html
import re
from string import Template
from typing import Any

import orjson

from tickwise_service.pages import page_file

# Each imports only from those before it, so joined, and less their imports, they are one module.
_MODULES = ("dom.js", "plots.js", "series.js", "calibration.js", "board.js", "report.js")


def render_report(title: str, summary: str, data: dict[str, Any]) -> str:
    modules = "\n".join(page_file(name).decode() for name in _MODULES)
    return Template(page_file("report.html").decode()).substitute(
        title=html.escape(title),
        summary=html.escape(summary),
        style=page_file("style.css").decode(),
        # No text from the file can then close its script element.
        data=orjson.dumps(data).decode().replace("<", "\\u003c"),
        plotly=page_file("plotly.min.js").decode(),
        modules=re.sub(r"(?m)^import .*\n", "", modules),
    )
