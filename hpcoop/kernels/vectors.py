"""Short vectors as values in Numba code, with the usual operators.

They are LLVM's own vector types, so one source compiles to AVX-512, AVX2, NEON or plain
scalar code, and gives the same bits on each. A vector's length is part of its type: functions
that make one take it from ``like``, another vector or a tuple of that length.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hpcoop.kernels.jit import intrinsic

_WORD, _INDEX, _BIT = ir.IntType(64), ir.IntType(32), ir.IntType(1)


class Vector(types.Type):
    """``count`` unsigned integers or float64 values."""

    def __init__(self, dtype: types.Type, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """A vector as it is, or a scalar repeated."""
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    one = builder.insert_element(blank, context.cast(builder, value, kind, vector.dtype), _INDEX(0))
    return builder.shuffle_vector(one, blank, ir.VectorType(_INDEX, vector.count)(None))


def _row_address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.int64)
    first = builder.gep(data, [builder.mul(row, _WORD(vector.count))], inbounds=True)
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    shape = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)


def _define_operator(name: str, on_words: str, on_floats: str) -> None:
    """Give vectors a binary operator and its in-place form. One side may be a scalar."""

    def result_type(left: Any, right: Any) -> Vector | None:
        return next((side for side in (left, right) if isinstance(side, Vector)), None)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = signature.return_type
        pairs = zip(args, signature.args, strict=True)
        operands = (_spread(context, builder, value, kind, vector) for value, kind in pairs)
        return getattr(builder, on_floats if vector.dtype == types.float64 else on_words)(*operands)

    for symbol in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        type_callable(symbol)(lambda context: result_type)
        for sides in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(symbol, *sides)(emit)


for _operator in (
    ("and", "and_", ""),
    ("or", "or_", ""),
    ("xor", "xor", ""),
    ("lshift", "shl", ""),
    ("rshift", "lshr", ""),
    ("add", "add", "fadd"),
    ("sub", "sub", "fsub"),
    ("mul", "mul", "fmul"),
    ("truediv", "", "fdiv"),
):
    _define_operator(*_operator)

type_callable(operator.invert)(lambda _: lambda x: x if isinstance(x, Vector) else None)
lower_builtin(operator.invert, Vector)(lambda context, builder, _, args: builder.not_(args[0]))


@intrinsic
def repeat(typing: Any, value: Any, like: Any) -> Any:
    """A vector full of ``value``: of floats if it is one, else of words."""
    vector = Vector(types.float64 if isinstance(value, types.Float) else types.uint64, like.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(context, builder, args[0], signature.args[0], vector)

    return vector(value, like), emit


@intrinsic
def load(typing: Any, array: Any, row: Any, like: Any) -> Any:
    """One row of a contiguous array whose rows are as long as ``like``."""
    vector = Vector(array.dtype, like.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, args, vector), align=8)

    return vector(array, row, like), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, vector: Any) -> Any:
    """The inverse of ``load``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_address(context, builder, signature, args, vector), align=8)

    return types.void(array, row, vector), emit


@intrinsic
def element(typing: Any, vector: Any, index: Any) -> Any:
    """``vector[index]``."""
    return vector.dtype(vector, types.int64), lambda _, builder, __, args: builder.extract_element(
        *args
    )


@intrinsic
def mix(typing: Any, mask: Any, if_clear: Any, if_set: Any) -> Any:
    """Bit by bit, ``if_set`` where ``mask`` is 1 and ``if_clear`` elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.xor(args[1], builder.and_(args[0], builder.xor(args[1], args[2])))

    return mask(mask, if_clear, if_set), emit


@intrinsic
def where(typing: Any, word: Any, if_set: Any, if_clear: Any) -> Any:
    """Element k of ``if_set`` if bit k of ``word`` is set, and otherwise that of ``if_clear``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.trunc(args[0], ir.IntType(if_set.count))
        return builder.select(builder.bitcast(bits, ir.VectorType(_BIT, if_set.count)), *args[1:])

    return if_set(types.uint64, if_set, if_clear), emit


@intrinsic
def add_product(typing: Any, total: Any, vector: Any, factor: Any) -> Any:
    """``total + vector * factor`` for floats, rounded once."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = _spread(context, builder, args[2], factor, vector)
        return _call(
            builder, f"llvm.fma.v{vector.count}f64", args[0].type, args[1], factors, args[0]
        )

    return vector(total, vector, factor), emit


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    """The absolute values of floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.fabs.v{vector.count}f64", args[0].type, args[0])

    return vector(vector), emit


@intrinsic
def any_bit(typing: Any, vector: Any) -> Any:
    """Whether any bit of a vector of words is set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_unsigned("!=", args[0], args[0].type(None))
        bits = builder.bitcast(flags, ir.IntType(vector.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(vector), emit


@intrinsic
def bit_counts(typing: Any, vector: Any) -> Any:
    """The number of bits set in each word."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.ctpop.v{vector.count}i64", args[0].type, args[0])

    return vector(vector), emit


@intrinsic
def word_sum(typing: Any, vector: Any) -> Any:
    """The sum of a vector of words."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.vector.reduce.add.v{vector.count}i64", _WORD, args[0])

    return types.int64(vector), emit


@intrinsic
def count_at_most(typing: Any, vector: Any, bound: Any) -> Any:
    """How many floats of ``vector`` are at most ``bound``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bounds = _spread(context, builder, args[1], bound, vector)
        flags = builder.fcmp_ordered("<=", args[0], bounds)
        return builder.ctpop(builder.zext(builder.bitcast(flags, ir.IntType(vector.count)), _WORD))

    return types.int64(vector, bound), emit


@intrinsic
def bit_count(typing: Any, word: Any) -> Any:
    """The number of bits set in one word."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def below(typing: Any, vector: Any, bounds: Any) -> Any:
    """A word whose bit k says whether element k of ``vector`` is below that of ``bounds``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.fcmp_ordered if vector.dtype == types.float64 else builder.icmp_unsigned
        flags = compare("<", *args)
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.count)), _WORD)

    return types.uint64(vector, bounds), emit


@intrinsic
def short_integers(typing: Any, words: Any) -> Any:
    """Each 16 bits of a vector of words, as a float."""
    vector = Vector(types.float64, 4 * words.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shorts = builder.bitcast(args[0], ir.VectorType(ir.IntType(16), vector.count))
        return builder.uitofp(shorts, context.get_value_type(vector))

    return vector(words), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the entry at ``index`` of a flattened array to be brought into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _row_address(context, builder, signature, args, Vector(array.dtype, 1))
        address = builder.bitcast(address, cgutils.voidptr_t)
        to_read, to_keep, as_data = _INDEX(0), _INDEX(3), _INDEX(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, to_read, to_keep, as_data)

    return types.void(array, index), emit


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The position of the lowest set bit of a non-zero word."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.cttz(args[0], _BIT(1))


@intrinsic
def single_bit(typing: Any, position: Any, like: Any) -> Any:
    """A vector of words in which only the bit at ``position`` is set."""
    vector = Vector(types.uint64, like.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = builder.shl(_WORD(1), builder.and_(args[0], _WORD(63)))
        word = builder.lshr(args[0], _WORD(6))
        bits, words = (_spread(context, builder, x, types.uint64, vector) for x in (bit, word))
        is_its_word = builder.icmp_unsigned("==", words, words.type(list(range(vector.count))))
        return builder.select(is_its_word, bits, bits.type(None))

    return vector(types.int64, like), emit


@intrinsic
def align_stack(typing: Any) -> Any:
    """Start the caller's stack frame on a cache line.

    Vectors that do not fit in registers are kept there, and one that straddles two lines is slow.
    Across two pages it can add a third to the time of a run.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("noinline")  # so that it has a frame of its own
        builder.function.attributes.alignstack = 64

    return types.void(), emit


@intrinsic
def load_singles(typing: Any, array: Any, row: Any, like: Any) -> Any:
    """The first float32 values of one row of a contiguous table, as a vector of float64."""
    vector = Vector(types.float64, like.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table = context.make_array(array)(context, builder, args[0])
        first = builder.mul(args[1], builder.extract_value(table.shape, 1))
        singles = ir.VectorType(ir.FloatType(), vector.count).as_pointer()
        address = builder.bitcast(builder.gep(table.data, [first], inbounds=True), singles)
        return builder.fpext(builder.load(address, align=4), context.get_value_type(vector))

    return vector(array, types.int64, like), emit
