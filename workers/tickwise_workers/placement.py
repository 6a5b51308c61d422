"""Which worker each stream belongs with.

By rendezvous hashing all workers agree, and one that comes or goes moves only its own share.
"""

import hashlib
from collections.abc import Iterable, Mapping

from tickwise.precompile import Kernels


class Placement:
    def __init__(self, name: str) -> None:
        self._name = name
        self._workers: Mapping[str, set[Kernels]] = {}
        self._preferred: dict[str, str | None] = {}
        self.mine: set[str] = set()

    def update(self, workers: Mapping[str, set[Kernels]], stream_ids: Iterable[str] | None) -> None:
        """Takes the living `workers`, each with its loaded kernels, and all `stream_ids`, or None if unchanged."""
        same_workers = workers.keys() == self._workers.keys()
        self._workers = workers
        if same_workers and stream_ids is None:
            return
        known = self._preferred if same_workers else {}
        stream_ids = self._preferred if stream_ids is None else stream_ids
        self._preferred = {each: known.get(each) or self._choose(each) for each in stream_ids}
        self.mine = {each for each, worker in self._preferred.items() if worker == self._name}

    def add(self, stream_id: str) -> None:
        """Places `stream_id`, which may be new since the last update."""
        self._preferred[stream_id] = self._choose(stream_id)
        if self._preferred[stream_id] == self._name:
            self.mine.add(stream_id)

    def is_awaited(self, stream_id: str, kernels: Iterable[Kernels]) -> bool:
        """Whether the rightful worker of `stream_id` has its `kernels`, and so could answer its next tick at once."""
        worker = self._preferred.get(stream_id)
        return worker is None or self._workers[worker].issuperset(kernels)

    def _choose(self, stream_id: str) -> str | None:
        return max(
            self._workers,
            key=lambda worker: hashlib.blake2b(f"{worker} {stream_id}".encode(), digest_size=8).digest(),
            default=None,
        )
