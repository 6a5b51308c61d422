"""The two listings that are made from the code: the docs' table of models, and the public surface."""

import re

from tests.support.processes import ROOT
from tests.test_public_surface import LISTED, surface
from tickwise.engine.spec.catalogue import describe_models
from tickwise.engine.spec.registry import BUILT_IN

MODELS_PAGE = ROOT / "docs/models.md"


def model_table():
    """The built-in models, in Markdown, as the docs have them."""
    lines = ["| model | what it is | parameters | `algorithm` | `fit --method` |", "|---|---|---|---|---|"]
    for model in (each for each in describe_models() if each["name"] in BUILT_IN):
        if model["members"]:
            model["parameters"] = ["member.name"]
        lists = (", ".join(f"`{name}`" for name in model[key]) for key in ("parameters", "algorithms", "methods"))
        lines.append(f"| `{model['name']}` | {model['description']} | {' | '.join(lists)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    LISTED.write_text("".join(f"{name}\n" for name in sorted({*LISTED.read_text().splitlines(), *surface()})))
    page = MODELS_PAGE.read_text()
    MODELS_PAGE.write_text(re.sub(r"\| model \| what it is \|.*(\n\|.*)+", lambda _: model_table(), page))
