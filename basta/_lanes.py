"""Eight numbers at a time, for use inside kernels.

numba does not vectorise `exp` or `log`, and its loop vectoriser does little for loops as short as
a lifespan. A `Lanes` value is an LLVM vector of eight doubles, which becomes whatever vector
instructions the processor has. It supports + − * / with other lanes and with numbers:

    total(exp(-rate * load(ages, i)))

`load` and `store` take a C-contiguous float64 array and a flat index. They do not check bounds, so
pad arrays to `padded(n)`. The functions are accurate to a few units in the last place; `exp`
flushes results below 1e-307 to zero.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model

from basta._compile.interpreted import LANES, WIDTH

Lanes: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_DOUBLINGS = 1, 2, 4
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


class _Code:
    """Writes vector instructions. Python numbers stand for constant vectors."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def vector(self, value: Any) -> Any:
        if isinstance(value, int | float):
            return ir.Constant(_INTEGERS if isinstance(value, int) else _DOUBLES, [value] * WIDTH)
        return value

    def __call__(self, instruction: str, *operands: Any) -> Any:
        return getattr(self.builder, instruction)(*map(self.vector, operands))

    def muladd(self, a: Any, b: Any, c: Any) -> Any:
        signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, [self.vector(each) for each in (a, b, c)])

    def polynomial(self, x: Any, coefficients: list[Any]) -> Any:
        """Estrin's scheme: its chains of dependent steps are shorter than Horner's."""
        while len(coefficients) > 1:
            pairs = zip(coefficients[::2], coefficients[1::2], strict=False)
            odd_one = coefficients[-1:] if len(coefficients) % 2 else []
            coefficients = [self.muladd(high, x, low) for low, high in pairs] + odd_one
            x = self("fmul", x, x)
        return coefficients[0]

    def where(self, a: Any, comparison: str, b: Any, then: Any, otherwise: Any) -> Any:
        holds = self.builder.fcmp_ordered(comparison, self.vector(a), self.vector(b))
        return self("select", holds, then, otherwise)

    def pick(self, x: Any, places: Iterable[int], otherwise: float = 0.0) -> Any:
        """The lanes of x at those places, and `otherwise` for a place outside it."""
        chosen = [place if 0 <= place < WIDTH else WIDTH for place in places]
        mask = ir.VectorType(ir.IntType(32), WIDTH)(chosen)
        return self.builder.shuffle_vector(x, self.vector(otherwise), mask)

    def running(self, instruction: str, x: Any, neutral: float) -> Any:
        for distance in _DOUBLINGS:
            x = self(instruction, x, self.pick(x, range(-distance, WIDTH - distance), neutral))
        return x

    def split_exp(self, x: Any) -> tuple[Any, Any]:
        """A power of two s and a small p with exp(x) = s·(1 + p)."""
        shifted = self.muladd(x, 1 / math.log(2), _ROUNDER)
        power = self("fsub", shifted, _ROUNDER)
        rest = self.muladd(power, -_LN2_LOW, self.muladd(power, -_LN2_HIGH, x))
        series = self.polynomial(rest, [1 / math.factorial(n) for n in range(1, 13)])
        exponent = self("add", self.builder.bitcast(shifted, _INTEGERS), 1023)
        return self.builder.bitcast(self("shl", exponent, 52), _DOUBLES), self("fmul", rest, series)

    def exp(self, x: Any) -> Any:
        scale, small = self.split_exp(x)
        value = self.where(x, "<", -707.0, 0.0, self.muladd(scale, small, scale))
        return self.where(x, ">", 709.0, math.inf, value)

    def expm1(self, x: Any) -> Any:
        scale, small = self.split_exp(x)
        value = self.muladd(scale, small, self("fsub", scale, 1.0))
        return self.where(x, ">", 709.0, math.inf, self.where(x, "<", -707.0, -1.0, value))

    def log(self, x: Any) -> Any:
        # x = m·2^k with m in [√½, √2), and log m = 2·artanh((m − 1)/(m + 1)).
        normal = self.where(x, "<", 1e-300, self("fmul", x, 2.0**64), x)
        bits = self.builder.bitcast(normal, _INTEGERS)
        power = self("ashr", self("sub", bits, 0x3FE6A09E667F3BCD), 52)
        mantissa = self.builder.bitcast(self("sub", bits, self("shl", power, 52)), _DOUBLES)
        ratio = self("fdiv", self("fsub", mantissa, 1.0), self("fadd", mantissa, 1.0))
        series = self.polynomial(self("fmul", ratio, ratio), [2 / n for n in range(1, 21, 2)])
        k = self(
            "fsub", self.builder.sitofp(power, _DOUBLES), self.where(x, "<", 1e-300, 64.0, 0.0)
        )
        value = self.muladd(k, math.log(2), self("fmul", ratio, series))
        value = self.where(x, ">", 0.0, value, self.where(x, "==", 0.0, -math.inf, math.nan))
        return self.where(x, "==", math.inf, x, value)

    def log1p(self, x: Any) -> Any:
        rounded = self("fadd", x, 1.0)
        lost = self("fdiv", self("fsub", x, self("fsub", rounded, 1.0)), rounded)
        return self("fadd", self.log(rounded), self.where(lost, "==", lost, lost, 0.0))


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    )


def _elementwise(write: Callable[..., Any], *argument_types: Any) -> Any:
    """The signature and code of an operation on lanes, with numbers spread across them."""
    if not all(each == _LANES or isinstance(each, types.Number) for each in argument_types):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        typed = zip(values, signature.args, strict=True)
        return write(_Code(builder), *(_as_lanes(context, builder, *each) for each in typed))

    return _LANES(*argument_types), generate


def _unary(write: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, x: _elementwise(write, x))


def _binary(write: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: _elementwise(write, a, b))


splat = _unary(lambda code, x: x)
exp, expm1, log, log1p = map(_unary, (_Code.exp, _Code.expm1, _Code.log, _Code.log1p))
maximum = _binary(lambda code, a, b: code.where(a, "<", b, b, a))
minimum = _binary(lambda code, a, b: code.where(a, ">", b, b, a))
running_total = _unary(lambda code, x: code.running("fadd", x, 0.0))
running_product = _unary(lambda code, x: code.running("fmul", x, 1.0))
#: `count_from(i)` is i, i + 1, ..., i + 7.
count_from = _unary(lambda code, x: code("fadd", x, _DOUBLES([float(i) for i in range(WIDTH)])))


@intrinsic
def where_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then` if a < b and `otherwise` if not."""
    return _elementwise(lambda code, a, *rest: code.where(a, "<", *rest), a, b, then, otherwise)


def _define_operator(symbol: Any, write: Callable[..., Any], arity: int = 2) -> None:
    # Lowered directly: an overload would be compiled as a function, and slow the first call.
    @infer_global(symbol)
    class Typing(AbstractTemplate):
        def generic(self, arguments: tuple, keywords: dict) -> Any:
            typed = _LANES in arguments and _elementwise(write, *arguments)
            return typed[0] if typed else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _elementwise(write, *signature.args)[1](context, builder, signature, values)

    for operands in itertools.product((_LanesType, types.Number), repeat=arity):
        if _LanesType in operands:
            lower_builtin(symbol, *operands)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda code, a, b: getattr(code.builder, instruction)(a, b, flags=("contract",))


for _name in "add", "sub", "mul", "truediv":
    for _symbol in getattr(operator, _name), getattr(operator, "i" + _name):
        _define_operator(_symbol, _arithmetic("f" + _name.removeprefix("true")))
_define_operator(operator.neg, lambda code, x: code("fneg", x), arity=1)


def _is_doubles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _DOUBLES.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The eight numbers from `array.flat[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_DOUBLES)

    return (_LANES(array, types.intp), generate) if _is_doubles(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write eight numbers from `array.flat[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.none(array, types.intp, _LANES), generate) if _is_doubles(array) else None


def _reduction(combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, code = values[0], _Code(builder)
        for distance in reversed(_DOUBLINGS):
            value = combine(code, value, code.pick(value, (i ^ distance for i in range(WIDTH))))
        return builder.extract_element(value, ir.IntType(32)(0))

    return intrinsic(lambda typing, lanes: (types.float64(_LANES), generate))


total = _reduction(lambda code, a, b: code("fadd", a, b))
largest = _reduction(lambda code, a, b: code.where(a, "<", b, b, a))


@register_jitable
def padded(length: int) -> int:
    """`length` rounded up to whole lanes."""
    return (length + WIDTH - 1) // WIDTH * WIDTH


if config.DISABLE_JIT:
    globals().update(LANES)
