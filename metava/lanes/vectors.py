"""`Lanes`: one number for each path of a tile, held in vector registers.

Kernels do ordinary arithmetic on lanes, as if for one path, and each operation becomes vector
instructions: in single precision, two on AVX-512 and four on AVX2. Numba's own vectoriser cannot
do this across a loop over funds. Outside a kernel, as with NUMBA_DISABLE_JIT=1, lanes are NumPy
arrays.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from metava._types import Floats
from metava.lanes import tracing
from metava.lanes.machine import DOUBLE, FLAGS, LINE, WIDTH
from metava.lanes.tracing import Code, LanesType, builder, converted, instruction, is_single, traced

Lanes: TypeAlias = Any


class _Values(np.ndarray):
    """Lanes in NumPy. As in a kernel, `+=` makes a new value and leaves the old one alone."""

    def _not_in_place(self, _: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = _not_in_place


def aligned(*shape: int, zeros: bool = True, dtype: np.dtype = DOUBLE) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * dtype.itemsize
    memory = (np.zeros if zeros else np.empty)(size + LINE, np.uint8)
    start = -memory.ctypes.data % LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def padded(count: int) -> int:
    """The next multiple of `WIDTH`."""
    return -(-count // WIDTH) * WIDTH


def compiled_as(emit: Callable[..., Any]) -> Callable[[Any], Any]:
    """Give a function on NumPy its instructions, `emit(builder, *operands)`, for kernels."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def either(*operands: Any) -> Any:
            if builder() is None:
                return function(*operands)
            value = emit(builder(), *(instruction(operand, True) for operand in operands))
            return None if value is None else Code(value)

        return traced(either)

    return decorate


def _pick(code: Any, vector: Any, lanes: Sequence[int], beyond: Any = None) -> Any:
    order = ir.VectorType(ir.IntType(32), len(lanes))([*lanes])
    return code.shuffle_vector(vector, beyond or vector, order)


def _load(code: Any, pointer: Any, count: int | None = None) -> Any:
    vector = ir.VectorType(pointer.type.pointee, count or tracing.width())
    return code.load(code.bitcast(pointer, vector.as_pointer()), align=4, typ=vector)


def _store(code: Any, pointer: Any, vector: Any) -> None:
    vector = converted(code, vector, pointer.type.pointee)
    code.store(vector, code.bitcast(pointer, vector.type.as_pointer()), align=4)


def _fold(code: Any, vector: Any, width: int) -> Any:
    """Add up consecutive runs of `width` lanes, always in the same order."""
    runs = [_pick(code, vector, range(at, at + width)) for at in range(0, vector.type.count, width)]
    return functools.reduce(functools.partial(code.fadd, flags=FLAGS), runs)


def _sums(code: Any, vectors: Any) -> Any:
    """The totals of up to 4 vectors, side by side, which share the costly shuffles."""
    line, count, bit = tracing.line(), 1 << (len(vectors) - 1).bit_length(), 1
    vectors = [_fold(code, vector, line) for vector in [*vectors, vectors[-1]][:count]]
    while len(vectors) > 1:
        own = [lane + line * (lane & bit > 0) for lane in range(line)]
        orders = own, [place ^ bit for place in own]
        vectors = [
            code.fadd(*(_pick(code, left, order, right) for order in orders), flags=FLAGS)
            for left, right in zip(vectors[::2], vectors[1::2], strict=True)
        ]
        bit *= 2
    (vector,) = vectors
    while vector.type.count > count:
        vector = _fold(code, vector, vector.type.count // 2)
    return vector


def _total(code: Any, vector: Any) -> Any:
    whole = _sums(code, [converted(code, vector, tracing.DOUBLE)])
    return code.extract_element(whole, ir.IntType(32)(0))


def _accumulate(code: Any, pointer: Any, *pairs: Any) -> None:
    line = tracing.line()
    sums = _load(code, pointer, line)
    for weight, vector in zip(pairs[::2], pairs[1::2], strict=True):
        term = code.fmul(_pick(code, weight, range(line)), _fold(code, vector, line), flags=FLAGS)
        sums = code.fadd(sums, term, flags=FLAGS)
    _store(code, pointer, sums)


def _add_totals(code: Any, *pairs: Any) -> None:
    sums = converted(code, _sums(code, pairs[1::2]), tracing.DOUBLE)
    for place, pointer in enumerate(pairs[::2]):
        own = code.extract_element(sums, ir.IntType(32)(place))
        code.store(code.fadd(code.load(pointer), own), pointer)


def _add_to(code: Any, pointer: Any, vector: Any) -> None:
    vector = converted(code, vector, pointer.type.pointee)
    _store(code, pointer, code.fadd(_load(code, pointer), vector, flags=FLAGS))


def _prefetch(code: Any, pointer: Any) -> None:
    address, whole = code.bitcast(pointer, ir.IntType(8).as_pointer()), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
    function = code.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    code.call(function, [address, whole(0), whole(3), whole(1)])  # data to read, into every level


def _align_stack(code: Any) -> None:
    code.function.attributes.alignstack = LINE
    code.function.attributes.add("nounwind")  # llvmlite drops alignstack if it is alone.


@compiled_as(_align_stack)
def align_stack() -> None:
    """Call first in a kernel. Otherwise each register that it spills straddles two cache lines."""


@compiled_as(_prefetch)
def prefetch(row: np.ndarray) -> None:
    """Start to bring a row's first item into the cache."""


def _prefetch_record(code: Any, pointer: Any) -> None:
    first = code.bitcast(pointer, ir.IntType(8).as_pointer())
    for offset in range(0, pointer.type.pointee.count, LINE):
        _prefetch(code, code.gep(first, [ir.IntType(64)(offset)]))


@compiled_as(_prefetch_record)
def prefetch_record(row: np.ndarray) -> None:
    """The same for all the lines of a long record."""


@compiled_as(lambda _, lanes: lanes)
def fill(number: float) -> Lanes:
    """The same number in every lane."""
    return np.full(WIDTH, number, DOUBLE).view(_Values)


@compiled_as(_load)
def load(row: Floats) -> Lanes:
    """The first `WIDTH` numbers of a contiguous row. No kernel checks that it has so many."""
    return row[:WIDTH].copy().view(_Values)


@compiled_as(_store)
def store(row: Floats, lanes: Lanes) -> None:
    """Overwrite the first `WIDTH` numbers of a contiguous row."""
    row[:WIDTH] = lanes


@compiled_as(_total)
def total(lanes: Lanes) -> float:
    """The sum over the lanes, in double precision."""
    return float(lanes.sum(dtype=DOUBLE))


@compiled_as(_accumulate)
def accumulate(row: Floats, *pairs: Any) -> None:
    """Add `weight * total(lanes)`, for each such pair, to the sum of a row, for less work."""
    row[0] += sum(weight * total(x) for weight, x in zip(pairs[::2], pairs[1::2], strict=True))


@compiled_as(_add_to)
def add_to(row: Floats, lanes: Lanes) -> None:
    """Add to each of a row's lanes, in the row's own precision."""
    row[:WIDTH] += lanes


@compiled_as(_add_totals)
def add_totals(*pairs: Any) -> None:
    """For up to 4 pairs of a row of doubles and lanes: add the lanes' sum to its first number.

    Those sums are found in the lanes' own precision.
    """
    for row, lanes in zip(pairs[::2], pairs[1::2], strict=True):
        row[0] += total(lanes)


@traced
def where(mask: Any, if_true: Lanes, if_false: Lanes) -> Lanes:
    """Choose lane by lane, on a comparison such as `base > account`."""
    chosen = np.where(mask, if_true, if_false)
    return chosen.view(_Values) if isinstance(chosen, np.ndarray) else chosen


@traced
def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger, lane by lane. In a tie, the slope goes to `right`."""
    return where(left > right, left, right)


@traced
def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller, lane by lane. In a tie, the slope goes to `left`."""
    return where(left > right, right, left)


def everywhere(mask: Any) -> Any:
    """Whether a comparison holds in all the lanes. The code is laid out as if it will."""
    if not isinstance(mask, Code):
        return bool(np.all(mask))
    bits = ir.IntType(tracing.width())
    packed = builder().bitcast(instruction(mask, True), bits)
    holds = builder().icmp_signed("==", packed, bits(-1))
    kind = ir.FunctionType(holds.type, [holds.type] * 2)
    expect = builder().module.declare_intrinsic("llvm.expect.i1", fnty=kind)
    return Code(builder().call(expect, [holds, holds.type(1)]), (everywhere, mask.formula))


def _define_operator(function: Any, mask: bool) -> None:
    def result(left: Any, right: Any) -> Any:
        if isinstance(left, LanesType) or isinstance(right, LanesType):
            return LanesType(is_single(left) or is_single(right), mask)
        return None

    type_callable(function)(lambda _: result)
    for kinds in [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]:
        lower_builtin(function, *kinds)(tracing.generator(function))


for _name in ("add", "iadd", "sub", "isub", "mul", "imul", "truediv", "gt"):
    _define_operator(getattr(operator, _name), _name == "gt")
