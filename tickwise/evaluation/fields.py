"""Which columns a backtest's `fields` select. A field is a column's whole name, or a prefix that ends at a dot."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from tickwise.errors import InputError
from tickwise.schema.fields import Fields
from tickwise.schema.posterior import Posterior
from tickwise.schema.validation import shown

BREACH = "breach"
DEFAULT_FIELDS = (
    "return",
    "log_predictive",
    "pit",
    "state.regimes",
    "state.volatility.mean",
    "forecast.return.sd",
    "forecast.value_at_risk",
    "forecast.expected_shortfall",
    "health.flags",
    "health.warnings",
    BREACH,
)
"""Those that a model lacks are left out."""

_FIRST_WORDS = (*(field.alias or name for name, field in Posterior.model_fields.items()), BREACH)


def read_fields(fields: Any) -> list[str] | None:
    """Checks as much as is known before a seed, which decides an ensemble's members and so its columns."""
    if fields is None:
        return None
    names = list(fields) if isinstance(fields, Iterable) and not isinstance(fields, str) else [fields]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'fields: must be a list of one or more names, such as ["pit", "state"]; got {shown(fields)}')
    for name in names:
        if name.partition(".")[0] not in _FIRST_WORDS:
            raise InputError(f"fields: {shown(name)} is unknown; a field starts with one of: {', '.join(_FIRST_WORDS)}")
    return names


def check_fields(fields: Iterable[str], columns: Collection[str]) -> None:
    for field in fields:
        if not selected([field], columns):
            raise InputError(f"fields: this stream has no {shown(field)}; {_advice(field, columns)}")


def selected(fields: Iterable[str], columns: Collection[str]) -> list[str]:
    """In the fields' order, each once."""
    return list(dict.fromkeys(name for field in fields for name in columns if Fields([field]).selects(name)))


def _advice(field: str, columns: Collection[str]) -> str:
    """Lists what there is at the place where the field goes astray."""
    parent = field.rpartition(".")[0]
    while parent and not selected([parent], columns):
        parent = parent.rpartition(".")[0]
    choices = _children(parent, selected([parent], columns) if parent else list(columns))
    return f"it has: {', '.join(choices)}"


def _children(parent: str, columns: Sequence[str]) -> list[str]:
    depth = parent.count(".") + 2 if parent else 1
    return list(dict.fromkeys(_cut(name, depth) for name in columns))


def _cut(name: str, depth: int) -> str:
    words = name.split(".")
    # The dot of a level such as 0.01 separates nothing.
    return name if any(word.isdigit() for word in words[:depth]) else ".".join(words[:depth])
