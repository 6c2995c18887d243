"""The syntax of a protocol's methods, and the refusal of what the engine cannot compile."""

import __future__

import ast
import linecache
from collections.abc import Iterator
from functools import lru_cache
from inspect import CO_ASYNC_GENERATOR, CO_COROUTINE
from types import CodeType, FunctionType

from distflow.support.errors import InputError
from distflow.usercode.blame import Site, describe_fault


class OutsideSubsetError(InputError):
    def __init__(self, what: str, site: Site | None) -> None:
        text = describe_fault("the compiled engine cannot run this protocol", what, site)
        super().__init__(f"{text}\n  Use --engine direct, which runs any protocol.")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


def definition_of(function: FunctionType) -> Site:
    return function.__code__.co_filename, function.__code__.co_firstlineno


def syntax_of(function: FunctionType) -> ast.FunctionDef:
    """The file may have been edited since it was loaded, so its text must give the same code."""
    file, line = definition_of(function)
    code = function.__code__
    if code.co_name == "<lambda>" or code.co_flags & (CO_COROUTINE | CO_ASYNC_GENERATOR):
        what = "a lambda or `async def` in place of `def` is outside its subset of Python"
        raise OutsideSubsetError(what, (file, line))
    for _ in range(2):
        text = "".join(linecache.getlines(file, function.__globals__))
        definitions, codes = _parsed(text, code.co_flags & __future__.annotations.compiler_flag)
        if code in codes and line in definitions:
            return definitions[line]
        linecache.checkcache(file)
    what = f"the source of {function.__qualname__} is missing, or has changed since it was loaded"
    raise OutsideSubsetError(what, None)


@lru_cache(maxsize=32)
def _parsed(text: str, flags: int) -> tuple[dict[int, ast.FunctionDef], list[CodeType]]:
    flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    try:
        tree = ast.parse(text)
        # A notebook compiles each statement alone, which gives other code for a module's function.
        parts = [tree, *(ast.Module([statement], []) for statement in tree.body)]
        modules = [compile(part, "", "exec", flags, dont_inherit=True) for part in parts]
    except SyntaxError:
        return {}, []
    definitions = {
        min([node.lineno, *(each.lineno for each in node.decorator_list)]): node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
    }
    return definitions, [code for module in modules for code in _codes_in(module)]


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes_in(constant)
