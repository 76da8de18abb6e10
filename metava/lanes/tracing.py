"""Tracing: plain Python on NumPy's operators, turned into vector instructions inside a kernel.

When Numba compiles a call to a `traced` function, the function runs once, on `Code` in place of
numbers, and its arithmetic writes LLVM instructions. Called from Python, it just runs.

Its lanes are single if any lanes or array that it is given are, and else double. So one source
serves both precisions. Numbers that are the same on every path keep theirs until they meet lanes.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from metava.lanes.machine import FLAGS, LINE, WIDTH, register_bytes
from metava.lanes.symbol import COMPARISONS, Symbol

F = TypeVar("F", bound=Callable[..., Any])

FLOAT, DOUBLE, _INT = ir.FloatType(), ir.DoubleType(), ir.IntType(64)


class LanesType(types.Type):
    """Numba's type for a row of numbers or, as a `mask`, for a comparison of two such rows."""

    def __init__(self, single: bool, mask: bool = False) -> None:
        self.single, self.element = single, ir.IntType(1) if mask else FLOAT if single else DOUBLE
        super().__init__(f"{'Mask' if mask else 'Lanes'}{32 if single else 64}")

    def unify(self, _: Any, other: Any) -> Any:
        """A variable that starts as `fill(0.0)` takes the precision of what is added to it."""
        return LanesType(True) if {self, other} == {LanesType(True), LanesType(False)} else None


@register_model(LanesType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(numba_type.element, WIDTH))


@lower_cast(LanesType, LanesType)
def _cast(_: Any, code: Any, __: Any, kind: Any, value: Any) -> Any:
    return converted(code, value, kind.element)


def converted(code: Any, value: Any, element: Any) -> Any:
    """A number or a vector of them in another precision. Anything else stays as it is."""
    own, count = getattr(value.type, "element", value.type), getattr(value.type, "count", None)
    if own == element or own not in (FLOAT, DOUBLE):
        return value
    convert = code.fpext if element == DOUBLE else code.fptrunc
    return convert(value, ir.VectorType(element, count) if count else element)


def is_single(kind: Any) -> bool:
    """Whether a Numba type is, or holds, lanes or an array of single precision."""
    if isinstance(kind, types.BaseTuple):
        return any(map(is_single, cast(Any, kind)))
    return getattr(kind, "single", getattr(kind, "dtype", None) == types.float32)


_ARITHMETIC = {np.add: "fadd", np.subtract: "fsub", np.multiply: "fmul", np.divide: "fdiv"}
_LOGIC = {np.bitwise_or: "or_", np.bitwise_and: "and_", np.where: "select"}


class Code(Symbol):
    """What a kernel will compute: a number or a truth, for all paths or for each."""

    def __init__(self, value: Any, formula: Any = None) -> None:
        self.value, self.formula = value, formula or object()  # Equal formulas give equal values.

    def apply(self, operation: Any, *operands: Any) -> Any:
        if any(isinstance(x, Symbol) and not isinstance(x, Code) for x in operands):
            return NotImplemented
        if operation is np.multiply and any(map(is_zero, operands)):
            return 0.0
        formula = operation, *(getattr(x, "formula", x) for x in operands)
        if operation is np.remainder:  # With the sign of the divisor, as in Python.
            rest = Code(builder().frem(*_alike(operands)), formula)
            return rest + np.where(rest * operands[1] < 0, operands[1], 0.0)
        values = [*_alike(operands)]
        if operation in COMPARISONS:
            return Code(builder().fcmp_ordered(COMPARISONS[operation], *values), formula)
        if operation in _LOGIC:
            return Code(getattr(builder(), _LOGIC[operation])(*values), formula)
        return Code(getattr(builder(), _ARITHMETIC[operation])(*values, flags=FLAGS), formula)

    def __bool__(self) -> bool:
        if _varies(self):
            raise TypeError("An `if` cannot depend on the path: use `where`.")
        trace = _traces[-1]
        if self.formula not in trace.answers:  # A fork: go one way now, and the other later.
            yes, no = (trace.builder.append_basic_block() for _ in range(2))
            trace.builder.cbranch(self.value, yes, no)
            trace.builder.position_at_end(yes)
            trace.untried.append((no, trace.answers | {self.formula: False}))
        return trace.answers.setdefault(self.formula, True)


@dataclass(frozen=True)
class _Array:
    """The address of a contiguous array: of records, numbers, rows of lanes, or pages of rows.

    `strides` has the items between neighbours on each axis that can be indexed.
    """

    value: Any
    strides: tuple[Any, ...]
    enter: Callable[[Any], Any] | None = None  # reads a record or a number
    length: Any = None
    in_parts: bool = False  # its rows have all the lanes, of which `in_parts` takes some

    def __getitem__(self, index: Any) -> Any:
        sliced = isinstance(index, slice)
        offset = builder().mul(_whole(index.start if sliced else index), self.strides[0])
        address = builder().gep(self.value, [offset], inbounds=True)
        if self.enter and not sliced:
            return self.enter(address)
        return replace(self, value=address, strides=self.strides[0 if sliced else 1 :], length=None)


@dataclass
class _Trace:
    builder: Any
    register: int  # in bytes
    element: Any
    width: int = WIDTH
    lane: Any = 0  # the first of those being worked on
    answers: dict[Any, bool] = field(default_factory=dict)  # to the `if`s on the present way
    untried: Any = None  # in `each_way`, the ways still to go


_traces: list[_Trace] = []  # Numba compiles one function at a time.


def builder() -> Any:
    """Where instructions are being written, or None if nothing is being traced."""
    return _traces[-1].builder if _traces else None


def width() -> int:
    """The lanes that they work on."""
    return _traces[-1].width


def line() -> int:
    """The lanes in a cache line."""
    return LINE // (4 if _traces and _traces[-1].element == FLOAT else 8)


def register() -> int:
    """The lanes in one of the processor's widest registers."""
    return line() * _traces[-1].register // LINE if _traces else WIDTH


def each_way(function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Call a function whose `if`s become branches. It returns named amounts, or nothing.

    It is traced from its start for each way through, so it must store nothing before an `if`.
    """
    if not _traces:
        return function(*arguments)
    trace, code, ways = _traces[-1], builder(), []
    trace.untried, meeting = [(code.block, {})], code.append_basic_block()
    while trace.untried:
        block, trace.answers = trace.untried.pop()
        code.position_at_end(block)
        ways.append((function(*arguments), code.block))
        code.branch(meeting)
    trace.untried, results = None, dict(ways[0][0] or {})
    code.position_at_end(meeting)
    for name, first in results.items():
        if any(way[name] is not first for way, _ in ways):
            values, arrivals = _alike([way[name] for way, _ in ways]), []
            for _, end in ways:
                with code.goto_block(end):
                    arrivals.append((next(values), end))
            results[name] = Code(code.phi(arrivals[0][0].type))
            results[name].value.incomings = arrivals
    return results


def in_parts(lanes: int, function: Callable[..., None], *arguments: Any) -> None:
    """Call a function on so many `lanes` of its rows at a time, so that they fit in registers."""
    if not _traces:
        return function(*arguments)
    trace, lanes = _traces[-1], min(lanes, WIDTH)
    with cgutils.for_range_slice(builder(), _INT(0), _INT(WIDTH), _INT(lanes)) as (lane, _):
        trace.width, trace.lane = lanes, Code(lane)
        function(*arguments)
    trace.width, trace.lane = WIDTH, 0


def when(condition: Any, function: Callable[..., None], *arguments: Any) -> None:
    """Call a function if a condition holds. Unlike an `if`, this traces nothing twice."""
    if _traces:
        with builder().if_then(condition.value):
            function(*arguments)
    elif condition:
        function(*arguments)


def loop(count: Any, backward: bool = False) -> Iterator[Any]:
    """`range(count)` as a loop in the kernel. Only memory, as from `scratch`, outlives a turn."""
    if not _traces:
        yield from range(int(count))[:: -1 if backward else 1]
        return
    code, turns = builder(), _whole(count)
    with cgutils.for_range(code, turns) as turn:
        yield Code(code.sub(code.sub(turns, _INT(1)), turn.index) if backward else turn.index)


def in_blocks(count: Any, sizes: tuple[int, ...]) -> Iterator[tuple[Any, int]]:
    """Cover `range(count)` with blocks of these falling sizes: each one's start and size."""
    if not _traces:
        yield from ((first, 1) for first in range(int(count)))
        return
    code, count, done = builder(), _whole(count), _INT(0)
    for size in sizes:
        stop = code.sub(count, code.urem(code.sub(count, done), _INT(size)))
        with cgutils.for_range_slice(code, done, stop, _INT(size)) as (first, _):
            yield Code(first), size
        done = stop


def plus(*numbers: Any) -> Any:
    """The sum of some whole numbers, as an index."""
    if not _traces:
        return sum(map(int, numbers))
    return Code(functools.reduce(builder().add, map(_whole, numbers)))


def length(array: Any) -> Any:
    """`len`, of an array of records."""
    return Code(array.length) if _traces else len(array)


def each(array: Any) -> Iterator[tuple[Any, Any]]:
    """`enumerate(array)` as a loop in the kernel, for a short array: it is never unrolled."""
    if not _traces:
        yield from enumerate(array)
        return
    code = builder()
    for number in loop(length(array)):
        yield number, array[number]
        body = code.block
    plain = code.module.add_metadata([ir.MetaDataString(code.module, "llvm.loop.unroll.disable")])
    name = ir.MDValue(code.module, [], name=str(len(code.module.metadata)))
    name.operands = (name, plain)  # LLVM knows a loop's properties by their naming themselves.
    body.terminator.set_metadata("llvm.loop", name)


def scratch(rows: int) -> Any:
    """A page of zeros, which a kernel keeps in registers."""
    if not _traces:
        return np.zeros((rows, WIDTH))
    row = ir.VectorType(_traces[-1].element, width())
    with builder().goto_entry_block():  # Numba's `alloca_once` would clear it there too.
        memory = builder().alloca(ir.ArrayType(row, rows))
    builder().store(memory.type.pointee(None), memory)
    return _Array(builder().bitcast(memory, row.element.as_pointer()), (_INT(width()),))


def instruction(operand: Any, in_lanes: bool, element: Any = None) -> Any:
    """The LLVM value of `Code` or of a constant, in the lanes' precision or that of `element`."""
    if isinstance(operand, _Array):
        first = _whole(_traces[-1].lane if operand.in_parts else 0)
        return builder().gep(operand.value, [first], inbounds=True)
    if not isinstance(operand, Code):
        truth = isinstance(operand, bool | np.bool_)
        operand = Code(ir.IntType(1)(int(operand)) if truth else DOUBLE(float(operand)))
    value = converted(builder(), operand.value, element or _traces[-1].element)
    if not in_lanes or _varies(operand):
        return value
    first = builder().insert_element(ir.VectorType(value.type, 1)(None), value, ir.IntType(32)(0))
    return builder().shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width())(None))


def _alike(operands: Any) -> Iterator[Any]:
    """Their values in one type: lanes if any are, and else double unless all are single."""
    if any(map(_varies, operands)):
        return (instruction(operand, True) for operand in operands)
    kinds = [x.value.type for x in operands if isinstance(x, Code)]
    element = FLOAT if FLOAT in kinds and DOUBLE not in kinds else DOUBLE
    return (instruction(operand, False, element) for operand in operands)


def is_zero(operand: Any) -> bool:
    """Whether it is the constant 0."""
    return isinstance(operand, float) and operand == 0


def _varies(operand: Any) -> bool:
    return isinstance(operand, Code) and isinstance(operand.value.type, ir.VectorType)


def _whole(number: Any) -> Any:
    return builder().fptosi(number.value, _INT) if isinstance(number, Code) else _INT(int(number))


def traced(function: F, large: bool = False) -> F:
    """Let kernels call a function of lanes, numbers, records and rows."""
    hint = get_type_hints(function)["return"]

    @functools.wraps(function)
    def result(*kinds: Any) -> Any:
        return _numba_type(hint, any(map(is_single, kinds)))

    type_callable(function)(lambda _: result)
    generate = generator(function)
    lower_builtin(function, types.VarArg(types.Any))(_apart(generate) if large else generate)
    return function


def _apart(generate: Callable[..., Any]) -> Callable[..., Any]:
    """Write its code as a function of its own, which LLVM tidies before it inlines it.

    Amid the caller's variables, that would take several times as long.
    """

    def call(context: Any, code: Any, signature: Any, values: Any) -> Any:
        result = context.get_value_type(signature.return_type)
        kind = ir.FunctionType(result, [value.type for value in values])
        own = ir.Function(code.module, kind, code.module.get_unique_name("traced"))
        own.linkage = "internal"
        own.attributes.add("alwaysinline")
        inner = ir.IRBuilder(own.append_basic_block())
        inner.ret(generate(context, inner, signature, own.args))
        return code.call(own, values)

    return call


def generator(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for a call to `function`."""

    def generate(context: Any, code: Any, signature: Any, values: Any) -> Any:
        element = FLOAT if any(map(is_single, signature.args)) else DOUBLE
        _traces.append(_Trace(code, register_bytes(context.codegen().magic_tuple()[2]), element))
        try:
            pairs = zip(signature.args, values, strict=True)
            result = function(*(_enter(context, *pair) for pair in pairs))
            return _leave(context, signature.return_type, result)
        finally:
            _traces.pop()

    return generate


def _numba_type(hint: Any, single: bool) -> Any:
    if get_args(hint):
        return types.Tuple([_numba_type(part, single) for part in get_args(hint)])
    plain = {bool: types.boolean, float: types.float64, type(None): types.none}
    return plain.get(hint, LanesType(single))


class _Record:
    """A record, whose fields are loaded where they are used."""

    def __init__(self, context: Any, kind: Any, value: Any) -> None:
        self._parts = context, kind, value
        self.dtype = getattr(kind, "dtype", None)

    def __getitem__(self, name: str) -> Any:
        context, kind, value = self._parts
        own = kind.typeof(name)
        # Numba's own `getattr` would search its registry each time, for seconds in all.
        at = cgutils.get_record_member(
            builder(), value, kind.offset(name), context.get_data_type(own)
        )
        found = context.unpack_value(builder(), own, at)
        return Code(_enter(context, own, found).value, (self, name))

    __getattr__ = __getitem__


class _Named(_Record):
    """A named tuple, likewise."""

    def __getattr__(self, name: str) -> Any:
        context, kind, value = self._parts
        place = kind.fields.index(name)
        return _enter(context, kind.types[place], builder().extract_value(value, place))


def _enter(context: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return _Named(context, kind, value)
    if kind == types.none:
        return None
    if isinstance(kind, types.Record):
        return _Record(context, kind, value)
    if isinstance(kind, types.Array):
        part = functools.partial(context.data_model_manager[kind].get, builder(), value)
        if kind.layout == "C" and isinstance(kind.dtype, types.Record):
            enter = functools.partial(_enter, context, kind.dtype)
            return _Array(part("data"), (_INT(1),), enter, part("nitems"))
        if kind.layout != "C" or not isinstance(kind.dtype, types.Float):
            raise TypeError(f"Lanes live in contiguous arrays of floats, not in {kind}.")
        if kind.ndim == 1:
            return _Array(part("data"), (_INT(1),), lambda address: Code(builder().load(address)))
        rows = cgutils.unpack_tuple(builder(), part("shape"))[1:2] * (kind.ndim == 3)
        strides = (*(builder().mul(n, _INT(WIDTH)) for n in rows), _INT(WIDTH))
        return _Array(part("data"), strides, in_parts=True)
    if isinstance(kind, types.Integer):
        return Code(context.cast(builder(), value, kind, types.float64))
    return Code(value)


def _leave(context: Any, kind: Any, result: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [_leave(context, *pair) for pair in zip(cast(Any, kind), result, strict=True)]
        return context.make_tuple(builder(), kind, parts)
    if result is None:
        return context.get_dummy_value()
    return (
        instruction(result, True)
        if isinstance(kind, LanesType)
        else instruction(result, False, DOUBLE)
    )
