"""Makes a kernel's result independent of which kernels the process loaded before it.

numba copies a kernel into each one that calls it, and optimises the copy again, which may change its rounding. All
copies keep one name, so whichever was loaded first serves every caller. Here each caller names its copies apart.
"""

import hashlib
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OURS = "_ZN8tickwise"


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        suffix = hashlib.sha256(self.name.encode()).hexdigest()[:8]
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_OURS):
                function.name = f"{function.name}.{suffix}"
        super()._optimize_final_module()


class WithOwnCopies(Compiler):  # type: ignore[misc]
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), f"{func.__module__}.{func.__qualname__}")
        self.state.library.enable_object_caching()
        return super().compile_extra(func)
