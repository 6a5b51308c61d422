"""Lets a kernel call another by its address.

An ordinary call copies the callee in and optimises it again, which takes time and may change its rounding. A call by
address runs the very code that Python calls, so a loop in a kernel gives the bits that a loop in Python would. The
caller is also compiled just once, whichever model's kernels it is then handed.
"""

import functools
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The types that signatures are written in. Arrays are row-major.
INTEGER = types.int64
DOUBLE = types.float64
FLOAT_ROW = types.float32[::1]
FLOAT_TABLE = types.float32[:, ::1]
DOUBLE_ROW = types.float64[::1]
DOUBLE_TABLE = types.float64[:, ::1]
INDEX_ROW = types.int32[::1]
ADDRESS_ROW = types.int64[::1]
FLAG_ROW = types.boolean[::1]


def several(*results: Any) -> Any:
    """The type of a tuple."""
    return types.Tuple(results)


@functools.cache
def address_of(kernel: Any, signature: Any) -> int:
    """Compiles the kernel, or loads it. The address holds for the life of this process."""
    kernel.compile(signature.args)
    compiled = kernel.overloads[signature.args]
    if compiled.signature.return_type != signature.return_type:
        raise TypeError(f"{kernel.__name__} returns {compiled.signature.return_type}, not {signature.return_type}")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def caller_of(signature: Any) -> Any:
    """A function for use in kernels: `call(address, (argument, ...))`, where `address_of` gave the address."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(signature.return_type, signature.args)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        arguments = cgutils.unpack_tuple(builder, values[1])
        status, result = convention.call_function(builder, function, signature.return_type, signature.args, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    def call(_: Any, address: Any, arguments: Any) -> Any:
        return signature.return_type(INTEGER, several(*signature.args)), generate

    return intrinsic(call)
