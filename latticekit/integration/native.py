"""Turns formulas into SIMD machine code, through LLVM. That takes milliseconds, so nothing is kept on disk.

Every function takes 64-bit integers, which may be addresses, returns nothing, and runs without the GIL.
"""

import ctypes
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock

WORD = ir.IntType(64)
# Code is called by its address, so none may ever be freed: not even the copy of a thread that lost a race to compile.
_engines: list[Any] = []


def _operator(instruction: str, *, reflected: bool = False) -> Callable[["Value", Any], "Value"]:
    def emit(self: "Value", other: Any) -> "Value":
        if instruction == "fmul" and isinstance(other, float) and other == 1:
            return self
        operands = (self.raw, self.code.raw(other))[:: -1 if reflected else 1]
        return Value(self.code, getattr(self.code.builder, instruction)(*operands, flags=self.code.flags))

    return emit


class Value:
    """Several doubles in a function that is being written. Arithmetic on them emits instructions."""

    def __init__(self, code: "Code", raw: Any) -> None:
        self.code, self.raw = code, raw

    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", reflected=True)

    def __lt__(self, other: Any) -> Any:
        return self.code.builder.fcmp_ordered("<", self.raw, self.code.raw(other))

    def __abs__(self) -> "Value":
        builder = self.code.builder
        cleared = builder.and_(builder.bitcast(self.raw, self.code.words), self.code.splat(WORD(2**63 - 1)))
        return Value(self.code, builder.bitcast(cleared, self.code.doubles))


class Code:
    """A function that is being written. It is an `Arithmetic`. With `fuse`, a b + c may round only once."""

    bits = 53

    def __init__(self, arguments: int, lanes: int, *, fuse: bool) -> None:
        self.lanes, self.words, self.doubles = lanes, ir.VectorType(WORD, lanes), ir.VectorType(ir.DoubleType(), lanes)
        self._module, self.flags = ir.Module(), ("contract",) if fuse else ()
        function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), [WORD] * arguments), "run")
        self.arguments, self.builder = function.args, ir.IRBuilder(function.append_basic_block())

    def raw(self, value: Any) -> Any:
        """Return a value or a Python number as LLVM's."""
        return value.raw if isinstance(value, Value) else self.doubles([float(value)] * self.lanes)

    def number(self, value: Fraction | int) -> Value:
        return Value(self, self.raw(value))

    def where(self, condition: Any, a: Any, b: Any) -> Value:
        return Value(self, self.builder.select(condition, self.raw(a), self.raw(b)))

    def minimum(self, a: Any, b: Any) -> Value:
        return self.where(a < b, a, b)

    def maximum(self, a: Any, b: Any) -> Value:
        return self.where(b < a, a, b)

    def index(self, *terms: Any) -> Any:
        """Return a sum of integers, in which a pair stands for its product."""
        total = WORD(0)
        for term in terms:
            factors = [WORD(f) if isinstance(f, int) else f for f in (term if isinstance(term, tuple) else [term])]
            total = self.builder.add(total, functools.reduce(self.builder.mul, factors))
        return total

    def _pointer(self, kind: Any, address: Any, terms: Any) -> Any:
        element = kind.element if isinstance(kind, ir.VectorType) else kind
        start = self.builder.gep(self.builder.inttoptr(address, element.as_pointer()), [self.index(*terms)])
        return self.builder.bitcast(start, kind.as_pointer())

    def load(self, kind: Any, address: Any, *terms: Any) -> Any:
        """Return what lies at an `index` of the array at this address."""
        return self.builder.load(self._pointer(kind, address, terms), align=4)

    def store(self, raw: Any, address: Any, *terms: Any) -> None:
        """Write at an `index` of the array at this address."""
        self.builder.store(raw, self._pointer(raw.type, address, terms), align=4)

    def splat(self, raw: Any) -> Any:
        """Return a scalar in every lane."""
        first = self.builder.insert_element(ir.VectorType(raw.type, self.lanes)(ir.Undefined), raw, WORD(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), self.lanes)([0] * self.lanes))

    @contextmanager
    def loop(self, stop: Any, step: int = 1, carried: list[Any] | None = None) -> Iterator[Any]:
        """Run the body for range(0, stop, step), at least once. What it leaves in `carried` goes to the next turn."""
        builder, before, carried = self.builder, self.builder.block, [] if carried is None else carried
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        counter, *phis = [builder.phi(kind) for kind in (WORD, *[self.doubles] * len(carried))]
        for phi, first in zip([counter, *phis], [WORD(0), *map(self.raw, carried)], strict=True):
            phi.add_incoming(first, before)
        carried[:] = [Value(self, phi) for phi in phis]
        yield counter
        following = builder.add(counter, WORD(step))
        for phi, last in zip([counter, *phis], [following, *map(self.raw, carried)], strict=True):
            phi.add_incoming(last, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, stop), body, after)
        builder.position_at_end(after)

    @global_compiler_lock
    def finish(self) -> Any:
        """Compile the function, and return it as a ctypes function with the attribute `address`."""
        self.builder.ret_void()
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        features = binding.get_host_cpu_features().flatten()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            binding.get_host_cpu_name(), features, opt=2, jit=True
        )
        engine = binding.create_mcjit_compiler(binding.parse_assembly(str(self._module)), machine)
        engine.finalize_object()
        address = engine.get_function_address("run")
        function: Any = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(self.arguments))(address)
        function.address = address
        _engines.append(engine)
        return function
