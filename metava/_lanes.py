"""`Lanes`: one number for each of 32 paths, held in vector registers.

Kernels do ordinary arithmetic on lanes, as if for one path, and each operation becomes vector
instructions: four on AVX-512, eight on AVX2. Numba's own vectoriser cannot do this across a loop
over funds. Only this file knows about LLVM, and its functions work only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from metava._types import Floats

WIDTH = 32
"""Paths in a tile."""
FOLDED = 8
"""Partial sums that `accumulate` keeps: one AVX-512 register."""

Lanes: TypeAlias = Any
intrinsic: Any = extending.intrinsic  # Its own types count an argument that callers do not pass.

_FUSE = ("contract",)  # Allow fused multiply-adds, and no other liberty with the arithmetic.


class _LanesType(types.Type):
    element = ir.DoubleType()


class _MaskType(types.Type):
    element = ir.IntType(1)


_LANES, _MASK = _LanesType("Lanes"), _MaskType("Mask")


@register_model(_LanesType)
@register_model(_MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(numba_type.element, WIDTH))


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def padded(count: int) -> int:
    """The next multiple of `WIDTH`."""
    return -(-count // WIDTH) * WIDTH


def _code(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for `emit(builder, *operands)`. Scalars are copied to every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        result = emit(builder, *(_operand(context, builder, *pair) for pair in pairs))
        return context.get_dummy_value() if result is None else result

    return generate


def _operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C" or kind.dtype != types.float64:
            raise TypeError(f"Lanes live in contiguous float64 arrays, not in {kind}.")
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Number):
        scalar = context.cast(builder, value, kind, types.float64)
        empty = ir.VectorType(ir.DoubleType(), 1)(None)
        return _pick(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * WIDTH)
    return value


def _pick(builder: Any, vector: Any, lanes: Any) -> Any:
    positions = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
    return builder.shuffle_vector(vector, vector, positions)


def _load(builder: Any, pointer: Any, width: int = WIDTH) -> Any:
    vector = ir.VectorType(ir.DoubleType(), width)
    return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=8, typ=vector)


def _store(builder: Any, pointer: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=8)


def _fold(builder: Any, vector: Any, width: int) -> Any:
    """Add up consecutive runs of `width` lanes, always in the same order."""
    folded = _pick(builder, vector, range(width))
    for start in range(width, vector.type.count, width):
        run = _pick(builder, vector, range(start, start + width))
        folded = builder.fadd(folded, run, flags=_FUSE)
    return folded


def _total(builder: Any, vector: Any) -> Any:
    for width in (FOLDED, 4, 2, 1):
        vector = _fold(builder, vector, width)
    return builder.extract_element(vector, ir.IntType(32)(0))


def _accumulate(builder: Any, pointer: Any, weight: Any, vector: Any) -> None:
    weight = _pick(builder, weight, range(FOLDED))
    term = builder.fmul(weight, _fold(builder, vector, FOLDED), flags=_FUSE)
    _store(builder, pointer, builder.fadd(_load(builder, pointer, FOLDED), term, flags=_FUSE))


@intrinsic
def align_stack(_: Any) -> Any:
    """Call first in a kernel. Otherwise each register that it spills straddles two cache lines."""

    def emit(builder: Any) -> None:
        builder.function.attributes.alignstack = 64
        builder.function.attributes.add("nounwind")  # llvmlite drops alignstack if it is alone.

    return types.none(), _code(emit)


@intrinsic
def fill(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), _code(lambda _, lanes: lanes)


@intrinsic
def load(_: Any, row: Any) -> Any:
    """The first `WIDTH` numbers of a contiguous row. Nothing checks that it has so many."""
    return _LANES(row), _code(_load)


@intrinsic
def store(_: Any, row: Any, lanes: Any) -> Any:
    """Overwrite the first `WIDTH` numbers of a contiguous row."""
    return types.none(row, lanes), _code(_store)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum over the lanes."""
    return types.float64(lanes), _code(_total)


@intrinsic
def accumulate(_: Any, row: Any, weight: Any, lanes: Any) -> Any:
    """Add `weight * total(lanes)` to the sum of a row of `FOLDED` numbers, for less work."""
    return types.none(row, weight, lanes), _code(_accumulate)


@intrinsic
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Choose lane by lane, on a comparison such as `base > account`."""
    return _LANES(mask, if_true, if_false), _code(ir.IRBuilder.select)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The larger, lane by lane."""
    return _LANES(left, right), _code(
        lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b)
    )


def _define_operator(names: list[str], result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return result if _LANES in (left, right) else None

    for name in names:
        function = getattr(operator, name)
        type_callable(function)(lambda _: typer)
        for kinds in [(_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)]:
            lower_builtin(function, *kinds)(_code(emit))


_define_operator(["add", "iadd"], _LANES, lambda code, a, b: code.fadd(a, b, flags=_FUSE))
_define_operator(["sub", "isub"], _LANES, lambda code, a, b: code.fsub(a, b, flags=_FUSE))
_define_operator(["mul", "imul"], _LANES, lambda code, a, b: code.fmul(a, b, flags=_FUSE))
_define_operator(["truediv"], _LANES, lambda code, a, b: code.fdiv(a, b))
_define_operator(["gt"], _MASK, lambda code, a, b: code.fcmp_ordered(">", a, b))
