"""How kernels are compiled, and SIMD vectors for them, as portable LLVM vector types.

The auto-vectoriser cannot keep a sorting network in registers, so the bootstrap spells its
vectors out. A *buffer* is a C-contiguous ``(n, lanes)`` array, and each of its rows is a vector.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model


def _known(**options: bool) -> dict[str, bool]:
    """Keep those of Numba's undocumented options that this release has. They only add speed."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_LEAN = _known(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache on disk wherever that is possible."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, so that it may take and return vectors.

    It must not allocate, and so need not count references to the arrays that it slices.
    """
    return numba.njit(function, error_model="numpy", **_LEAN)


def _register_bytes() -> int:
    """Choose the width for the CPU that Numba compiles for, which need not be this one.

    The width is compiled in. It must follow only from the features that key Numba's cache, or
    unlike CPUs that share a cache would run each other's code on buffers of the wrong size.
    """
    features = getattr(config, "CPU_FEATURES", "")
    if features is None and getattr(config, "ENABLE_AVX", False):
        with contextlib.suppress(RuntimeError):
            features = llvmlite.binding.get_host_cpu_features().flatten()
    return 64 if "+avx512f" in (features or "").split(",") else 32


BYTES = _register_bytes()


def buffers(count: int, rows: int, dtype: np.dtype) -> np.ndarray:
    """Allocate ``count`` zeroed buffers whose rows do not straddle cache lines."""
    size = count * rows * BYTES
    raw = np.zeros(size + BYTES, np.uint8)
    start = -raw.ctypes.data % BYTES
    return raw[start : start + size].view(dtype).reshape(count, rows, -1)


class Vector(types.Type):
    """The Numba type of one row of a buffer."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = BYTES * 8 // dtype.bitwidth
        super().__init__(f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> tuple[Any, Any]:
    vector = context.get_value_type(Vector(array_type.dtype))
    data = context.make_array(array_type)(context, builder, array).data
    first = builder.gep(data, [builder.mul(row, row.type(vector.count))])
    return builder.bitcast(first, vector.as_pointer()), vector


def _load(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    address, vector = _address(context, builder, array_type, array, row)
    return builder.load(address, align=4, typ=vector)


def _store(context: Any, builder: Any, array_type: Any, array: Any, row: Any, value: Any) -> None:
    builder.store(value, _address(context, builder, array_type, array, row)[0], align=4)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def load(_: Any, buffer: Any, row: Any) -> Any:
    """Read one row."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _load(context, builder, buffer, *args)

    return Vector(buffer.dtype)(buffer, types.intp), generate


@intrinsic
def store(_: Any, buffer: Any, row: Any, value: Any) -> Any:
    """Write one row."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        _store(context, builder, buffer, *args)
        return context.get_dummy_value()

    return types.none(buffer, types.intp, value), generate


@intrinsic
def splat(_: Any, buffer: Any, number: Any) -> Any:
    """Repeat a number in every lane of a vector that suits ``buffer``."""
    result = Vector(buffer.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        empty = context.get_value_type(result)(ir.Undefined)
        scalar = context.cast(builder, args[1], number, buffer.dtype)
        first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), result.lanes)(None)
        return builder.shuffle_vector(first, empty, zeros)

    return result(buffer, number), generate


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Tell whether ``a < b`` in some lane."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(a.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), generate


@intrinsic
def if_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Take ``yes`` in the lanes where ``a < b``, and ``no`` in the rest, NaN included."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return a(a, b, yes, no), generate


@intrinsic
def rough_cube_root(_: Any, a: Any) -> Any:
    """Find the cube root of positive numbers to 6%, by dividing their exponent by three."""
    bits = a.dtype.bitwidth
    one = int(np.ones((), f"f{bits // 8}").view(f"i{bits // 8}"))

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        whole = ir.VectorType(ir.IntType(bits), a.lanes)
        third = builder.udiv(builder.bitcast(args[0], whole), whole([3] * a.lanes))
        return builder.bitcast(builder.add(third, whole([one // 3 * 2] * a.lanes)), args[0].type)

    return a(a), generate


def _unary(name: str) -> Any:
    @intrinsic
    def operation(_: Any, a: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            full = f"llvm.{name}.v{a.lanes}f{a.dtype.bitwidth}"
            known = builder.module.globals.get(full)
            return builder.call(known or ir.Function(builder.module, kind, full), args)

        return a(a), generate

    return operation


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda context, builder, signature, args: emit(builder, *args)

    return operation


def _define(symbol: Any, instruction: str) -> None:
    operation = _lanewise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    overload(symbol, strict=False)(
        lambda a, b: (lambda a, b: operation(a, b)) if isinstance(a, Vector) and a == b else None
    )


absolute = _unary("fabs")
root = _unary("sqrt")
# Both give their second argument where the first is NaN.
minimum = _lanewise(_smaller)
maximum = _lanewise(_larger)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def network(pairs: list[tuple[int, int]]) -> Any:
    """Make ``run(buffer, first, stride)``, which applies comparators to rows held in registers."""
    size = max(max(pair) for pair in pairs) + 1

    @intrinsic
    def run(_: Any, buffer: Any, first: Any, stride: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            array, start, step = args
            rows = [builder.add(start, builder.mul(step, step.type(i))) for i in range(size)]
            held = [_load(context, builder, buffer, array, row) for row in rows]
            for i, j in pairs:
                a, b = held[i], held[j]
                held[i], held[j] = _smaller(builder, a, b), _larger(builder, a, b)
            for row, value in zip(rows, held, strict=True):
                _store(context, builder, buffer, array, row, value)
            return context.get_dummy_value()

        return types.none(buffer, types.intp, types.intp), generate

    return run
