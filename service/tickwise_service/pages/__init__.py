"""The dashboard's files, some of which the report shares. Plotly's script comes from its installed package."""

import functools
from importlib.resources import files


@functools.cache
def page_file(name: str) -> bytes:
    folder = files("plotly") / "package_data" if name == "plotly.min.js" else files(__package__)
    return (folder / name).read_bytes()


def served_names() -> set[str]:
    return {
        "plotly.min.js",
        *(each.name for each in files(__package__).iterdir() if each.name.endswith((".js", ".css"))),
    }
