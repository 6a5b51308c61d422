"""A choice among a posterior's numbers, by their names in a frame, such as `state.regimes.0`."""

from collections.abc import Iterable


class Fields:
    def __init__(self, names: Iterable[str] | None = None) -> None:
        """Each is a whole name or a dotted prefix. None chooses everything."""
        self._prefixes = ("",) if names is None else tuple(f"{name}." for name in names)

    def selects(self, name: str) -> bool:
        return f"{name}.".startswith(self._prefixes)

    def touches(self, *names: str) -> bool:
        """Whether it selects any of these names, or anything below one."""
        below = tuple(f"{name}." for name in names)
        return any(map(self.selects, names)) or any(prefix.startswith(below) for prefix in self._prefixes)


EVERYTHING = Fields()
NOTHING = Fields(())
