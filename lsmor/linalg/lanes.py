"""A short row of a block as one value, which stays in vector registers inside a kernel.

numba vectorises long loops only. Over eight columns its code is scalar, and several times slower.
The width must be known to the compiler, so it is given as ``lanes``: a tuple of that length.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

Lanes = tuple[int, ...]

# One cache line of doubles. LLVM splits it where the processor's vectors are shorter.
_WIDEST_BYTES = 64


def lanes_for(width: int, itemsize: int) -> Lanes:
    """For a block of this many columns. Each width is compiled apart, so there are only two."""
    return (0,) * (2 if width <= 2 else _WIDEST_BYTES // itemsize)


def narrowest_lanes(width: int, itemsize: int) -> Lanes:
    """The least power of two that holds the width, for a block whose padding costs memory."""
    return (0,) * min(1 << (width - 1).bit_length(), _WIDEST_BYTES // itemsize)


class _Row(types.Type):  # type: ignore[misc]
    """So many doubles. A complex number is two of them."""

    def __init__(self, doubles: int) -> None:
        self.doubles = doubles
        super().__init__(f"Row{doubles}")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, ir.VectorType(ir.DoubleType(), row.doubles))


def _pointer(context: Any, builder: Any, kind: Any, arguments: Any, row: _Row) -> Any:
    array, offset, *_ = arguments
    entry = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(entry, context.get_value_type(row).as_pointer())


def _load(_: Any, x: Any, offset: Any, lanes: Any) -> Any:
    """The entries of a contiguous x from this offset on, without a test of its bounds."""
    row = _Row(lanes.count * x.dtype.bitwidth // 64)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, x, arguments, row), align=8)

    return row(x, types.int64, lanes), generate


def _zeros(_: Any, x: Any, lanes: Any) -> Any:
    """A row of zeros, of the type that `load` gives for x."""
    row = _Row(lanes.count * x.dtype.bitwidth // 64)

    def generate(context: Any, *_: Any) -> Any:
        return ir.Constant(context.get_value_type(row), None)

    return row(x, lanes), generate


def _store(_: Any, x: Any, offset: Any, row: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, x, arguments, row), align=8)

    return types.void(x, types.int64, row), generate


def _minus(_: Any, row: Any, number: Any, other: Any) -> Any:
    """row − number · other, for a real or a complex number."""
    lanes = range(row.doubles)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        v, a, w = arguments

        def pick(first: Any, second: Any, places: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
            return builder.shuffle_vector(first, second, mask)

        terms = [(a, w)]
        if isinstance(number, types.Complex):
            parts, negated = context.make_complex(builder, number, a), builder.fneg(w)
            # i·w, for pairs (Re, Im) → (−Im, Re). Higher places pick from the second vector.
            turned = pick(w, negated, [k - 1 if k % 2 else len(lanes) + k + 1 for k in lanes])
            terms = [(parts.real, w), (parts.imag, turned)]
        for factor, vector in terms:
            single = builder.insert_element(w, factor, ir.IntType(32)(0))
            spread = pick(single, single, [0] * len(lanes))
            v = builder.fsub(
                v, builder.fmul(spread, vector, flags=["contract"]), flags=["contract"]
            )
        return v

    return row(row, number, other), generate


load: Any = intrinsic(_load)
zeros: Any = intrinsic(_zeros)
store: Any = intrinsic(_store)
minus: Any = intrinsic(_minus)
