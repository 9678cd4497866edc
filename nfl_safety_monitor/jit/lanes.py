"""Explicit vector arithmetic on `LANES` float64 values at a time.

The loops of a small network are too short for LLVM to vectorise them by itself. Rows are padded
with zeros to whole vectors instead, and the kernels work on those. The operators + - * and `abs`
take lanes, or lanes and a float. LLVM lowers them to whatever the processor has.
"""

from __future__ import annotations

from typing import Any

from nfl_safety_monitor.jit import target
from nfl_safety_monitor.jit.compiler import primitive

#: The number of values in a vector. With these, a block of the matrix product fits in the
#: processor's registers.
LANES = 8 if "+avx512f" in target.FEATURES else 4


def padded(width: int) -> int:
    """The width rounded up to whole vectors."""
    return -(-width // LANES) * LANES


def row_length(width: int) -> int:
    """The allocated length of a row of this width. It is padded, and avoids multiples of 512 bytes,
    at which successive rows would evict each other from the cache.
    """
    return padded(width) + (8 if padded(width) % 64 == 0 else 0)


@primitive
def load(array: Any, index: Any) -> Any:
    """The lanes that start at array[index]."""


@primitive
def store(array: Any, index: Any, value: Any) -> None:
    """Writes lanes, or one float to every lane, from array[index] on."""


@primitive
def repeat(array: Any, index: Any) -> Any:
    """array[index] in every lane."""


@primitive
def fill(number: Any) -> Any:
    """The number in every lane."""


@primitive
def fma(a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the processor can."""


@primitive
def if_above(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a > b, and `otherwise` elsewhere, also where either is NaN."""


@primitive
def larger(a: Any, b: Any) -> Any:
    """The maximum, or b where either is NaN."""


@primitive
def smaller(a: Any, b: Any) -> Any:
    """The minimum, or b where either is NaN."""


@primitive
def total(a: Any) -> Any:
    """The sum of the lanes."""


@primitive
def peak(a: Any) -> Any:
    """The largest lane. It may overlook a NaN."""
