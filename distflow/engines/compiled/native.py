"""Functions of words, compiled by Numba, and the few machine operations that they need."""

import hashlib
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from distflow.engines.jit import compile_now, functions_of

_WORD, _TYPES = ir.IntType(64), {int: types.int64, bool: types.boolean, float: types.float64}
# Numba's cache notices changes to a function's own file alone, so its name stands for the others.
_FILES = ("layout", "native", "values", "containers", "loops")
_EDITION = hashlib.blake2b(
    b"".join(Path(__file__).with_stem(name).read_bytes() for name in _FILES), digest_size=6
).hexdigest()


def compiled(function: Callable[..., Any], is_cached: bool = False, **options: bool) -> Any:
    """Compile now, with the types of the annotations. A missing one is a word."""
    code, hints = function.__code__, function.__annotations__
    takes = [_TYPES[hints.get(name, int)] for name in code.co_varnames[: code.co_argcount]]
    signature = _TYPES.get(hints.get("return", int), types.none)(*takes)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True} | options
    dispatcher = compile_now(function, signature, is_cached, error_model="numpy", **options)
    dispatcher.disable_compile()
    return dispatcher


def compile_module(name: str, for_python: Collection[str] = ()) -> None:
    """Replace each function of a module by its compiled form, through Numba's cache.

    They are compiled in order, so each can call only those above it. Python must call none but
    those named in `for_python`.
    """
    module = sys.modules[name]
    for function in functions_of(module):
        function.__qualname__ += f"_{_EDITION}"
        is_inner = function.__name__ not in for_python
        dispatcher = compiled(function, is_cached=True, no_cpython_wrapper=is_inner)
        setattr(module, function.__name__, dispatcher)


def address_of(function: Any) -> int:
    (result,) = function.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _operation(signature: Any, build: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return build(builder, *arguments)

    typers = [
        lambda context, a: (signature, generate),
        lambda context, a, b: (signature, generate),
        lambda context, a, b, c: (signature, generate),
    ]
    return intrinsic(typers[len(signature.args) - 1])


def _pointer(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, _WORD.as_pointer()), [index])


def _store(builder: Any, address: Any, index: Any, word: Any) -> Any:
    builder.store(word, _pointer(builder, address, index))
    return word


def _increase(builder: Any, address: Any, index: Any, amount: Any) -> Any:
    before = builder.load(_pointer(builder, address, index))
    return _store(builder, address, index, builder.add(before, amount))


def _bit_length(builder: Any, word: Any) -> Any:
    return builder.sub(_WORD(64), builder.ctlz(word, ir.IntType(1)(0)))


def _prefetch(builder: Any, address: Any) -> Any:
    small, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, small, small, small])
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    # For writing, into every cache, and as data.
    builder.call(function, [builder.inttoptr(address, pointer), small(1), small(3), small(1)])
    return address


def _call(typing_context: Any, function: Any, words: Any) -> Any:
    takes = [types.int64] * len(words)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        convention, given = context.call_conv, cgutils.unpack_tuple(builder, arguments[1])
        kind = convention.get_function_type(types.int64, takes)
        callee = builder.inttoptr(arguments[0], kind.as_pointer())
        status, word = convention.call_function(builder, callee, types.int64, takes, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return word

    return types.int64(types.int64, types.UniTuple(types.int64, len(words))), generate


_I, _F = types.int64, types.float64
#: These three take an address and the index of a word from there.
load = _operation(_I(_I, _I), lambda builder, *place: builder.load(_pointer(builder, *place)))
store = _operation(_I(_I, _I, _I), _store)
increase = _operation(_I(_I, _I, _I), _increase)
bits_of = _operation(_I(_F), lambda builder, real: builder.bitcast(real, _WORD))
float_of = _operation(_F(_I), lambda builder, word: builder.bitcast(word, ir.DoubleType()))
shift_down = _operation(_I(_I, _I), lambda builder, word, places: builder.lshr(word, places))
#: Numba's own + and * let the optimizer assume that nothing wraps around.
wrapping_sum = _operation(_I(_I, _I), lambda builder, a, b: builder.add(a, b))
wrapping_product = _operation(_I(_I, _I), lambda builder, a, b: builder.mul(a, b))
bit_length = _operation(_I(_I), _bit_length)
#: Only a hint, so any address will do.
prefetch = _operation(_I(_I), _prefetch)
#: Calls a function by its address, with a tuple of words. Neither side is compiled with the other.
call = intrinsic(_call)
