"""A Numba type for `LANES` numbers that go through the same arithmetic side by side.

Each lane runs its own model, so one pass of the filter gives the likelihood and its differences by
15 parameters, for little more than the price of one. The compiler does not find these vector
instructions by itself, because it cannot rule out that registers overlap.

A register is addressed as (address of the work array, row).
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from hypersindy.objectives.kalman.tape import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
# Callers leave out an intrinsic's first argument, which a type checker cannot know.
_instruction: Callable[[Callable[..., Any]], Any] = intrinsic
_Typed = tuple[Any, Callable[..., Any]]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(builder: Any, address: Any, offset: Any, kind: Any) -> Any:
    return builder.gep(builder.inttoptr(address, kind.as_pointer()), [offset])


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@_instruction
def load(typing: Any, address: Any, row: Any) -> _Typed:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_pointer(builder, given[0], given[1], _VECTOR), align=8)

    return _lanes(types.intp, types.intp), generate


@_instruction
def store(typing: Any, address: Any, row: Any, value: Any) -> _Typed:
    """A plain number goes into every lane."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        vector = _spread(context, builder, given[2], signature.args[2])
        builder.store(vector, _pointer(builder, given[0], given[1], _VECTOR), align=8)
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, value), generate


@_instruction
def lane(typing: Any, value: Any, position: Any) -> _Typed:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.extract_element(*given)

    return types.float64(_lanes, types.intp), generate


@_instruction
def with_lane(typing: Any, value: Any, position: Any, number: Any) -> _Typed:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.insert_element(given[0], given[2], given[1])

    return _lanes(_lanes, types.intp, types.float64), generate


@_instruction
def square_root(typing: Any, value: Any) -> _Typed:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = builder.module.declare_intrinsic(f"llvm.sqrt.v{LANES}f64", fnty=kind)
        return builder.call(function, given)

    return _lanes(_lanes), generate


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two values, of which one may be a plain number."""

    @_instruction
    def operation(typing: Any, left: Any, right: Any) -> _Typed:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            pairs = zip(given, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

        return _lanes(left, right), generate

    return operation


# Both keep a NaN on the left.
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    operation = _binary(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )

    @overload(symbol, strict=False, inline="always")
    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: operation(left, right)) if _lanes in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
