"""Reads a compiled kernel's optimised LLVM code, which numba keeps in its cache."""

import re
from typing import NamedTuple

from numba.core.controlflow import CFGraph

_SCALAR_PRODUCT = re.compile(r"= f(mul|div) [a-z ]*float ")
_VECTOR_ARITHMETIC = re.compile(r"= (f?(add|sub|mul)|xor) [a-z ]*<(vscale x )?\d+ x ")


class Loops(NamedTuple):
    vector: int
    scalar: int
    """Those that multiply or divide float32 numbers one at a time."""


def _code(kernel):
    (compiled,) = kernel.overloads.values()
    return str(compiled.library._get_module_for_linking())


def copies_in(kernel):
    """The names of the kernel and of its copies of others."""
    return re.findall(r'^define linkonce_odr .*?@"?(_ZN8tickwise[^("]+)', _code(kernel), re.MULTILINE)


def _functions(kernel):
    """The blocks of each function by label, and the module's metadata."""
    text = _code(kernel)
    metadata = dict(re.findall(r"^(!\d+) = (.*)", text, re.MULTILINE))
    for body in re.findall(r"^define .*?\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL):
        first, *rest = re.split(r'^("[^"]+"|[\w.$-]+):', body, flags=re.MULTILINE)
        yield ({"": first} if first else {}) | dict(zip(rest[::2], rest[1::2], strict=True)), metadata


def _innermost_loops(blocks):
    graph = CFGraph()
    for label in blocks:
        graph.add_node(label)
    for label, code in blocks.items():
        for target in re.findall(r'label %("[^"]+"|[\w.$-]+)', code):
            graph.add_edge(label, target)
    graph.set_entry_point(next(iter(blocks)))
    graph.process()
    bodies = [loop.body for loop in graph.loops().values()]
    return ["".join(blocks[label] for label in body) for body in bodies if not any(other < body for other in bodies)]


def _is_remainder(loop, metadata):
    """LLVM marks the loops that it leaves for the last few entries of a vectorised or an unrolled one."""
    marks = [mark for name in re.findall(r"!llvm\.loop (!\d+)", loop) for mark in re.findall(r"!\d+", metadata[name])]
    return any(re.search(r"isvectorized|unroll\.disable", metadata[mark]) for mark in marks)


def count_loops(kernel):
    vector = scalar = 0
    for blocks, metadata in _functions(kernel):
        for loop in _innermost_loops(blocks):
            if _VECTOR_ARITHMETIC.search(loop):
                vector += 1
            elif _SCALAR_PRODUCT.search(loop) and not _is_remainder(loop, metadata):
                scalar += 1
    return Loops(vector, scalar)
