"""Gets a model's kernels ready when it is first asked for, off the tick path.

Compiling holds Python's lock for many seconds, so a process of low priority does it and fills the cache. A thread of
the worker then loads the result, which is quick.
"""

import logging
import threading

from tickwise.precompile import DEFAULT, Kernels, precompile
from tickwise_workers.processes import Child

logger = logging.getLogger(__name__)


class Compiler:
    def __init__(self) -> None:
        precompile(DEFAULT)
        self._ready, self._asked = {DEFAULT}, {DEFAULT}
        self._one_at_a_time = threading.Lock()

    def has(self, needed: list[Kernels]) -> bool:
        """Whether the `needed` kernels are ready. It never waits: if they are not, they will be."""
        for kernels in set(needed) - self._asked:
            self._asked.add(kernels)
            threading.Thread(target=self._prepare, args=[kernels], daemon=True).start()
        return self._ready.issuperset(needed)

    @property
    def ready(self) -> list[Kernels]:
        """Those for ticks."""
        return sorted(kernels for kernels in self._ready.copy() if not kernels.smoothing)

    def _prepare(self, kernels: Kernels) -> None:
        try:
            self._fill_cache(kernels)
            precompile(kernels)
        except Exception as error:
            # A stream of this model will meet the same error, and report it as its own.
            logger.warning("the model %r failed on trial ticks: %s", kernels.model, error)
        self._ready.add(kernels)

    def _fill_cache(self, kernels: Kernels) -> None:
        if not kernels.mark.exists():
            with self._one_at_a_time:
                logger.info("compiling %s%s", kernels.model, " for smoothing" if kernels.smoothing else "")
                arguments = [kernels.model, kernels.algorithm, "smoothing" if kernels.smoothing else ""]
                if Child("compiler", ["tickwise_workers", "compiler", *arguments]).wait() == 0:
                    kernels.mark.touch()
