"""What is known of a protocol while it is compiled: its source, its layout and its blockers.

A program's text is written anew for every run, and only then looked up among those compiled. So an
edited class, a patched method or another constant can never run stale code.
"""

import __future__

import ast
import inspect
import linecache
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from inspect import CO_ASYNC_GENERATOR, CO_COROUTINE
from itertools import count
from types import CodeType, FunctionType
from typing import Any

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.stepped import FLAT_STEP, REPLACED, FlatSteps, Recognizers
from distflow.protocol.base import Protocol, RoundProtocol, handlers_of
from distflow.protocol.stepped import SteppedProtocol
from distflow.support.errors import InputError
from distflow.usercode.blame import Site, describe_fault, site_of
from distflow.usercode.sources import codes_in

_HOOKS = ("__getattr__", "__getattribute__", "__setattr__")
#: The engine keeps these itself, and so would never call a property of the same name.
_KEPT = ("halted", "stage", "ports", "vertex")
_FLAGS_A_WORD = 62
#: In expressions.
_LONG_FUNCTION = 20
#: These two columns are neighbours.
COINS = ("random._key", "random._draws")


class BlockerError(Exception):
    """Its arguments are what keeps a protocol from being compiled, and its line if it has one."""


def outside_subset(what: str, site: Site | None) -> BlockerError:
    return BlockerError(f"{what} is outside its subset of Python", site)


def is_computed(member: Any) -> bool:
    return hasattr(type(member), "__get__") and not inspect.ismemberdescriptor(member)


class Program:
    def __init__(self, protocol: type[Protocol]) -> None:
        self.protocol, self.codec = protocol, at.Codec()
        self.has_rounds = issubclass(protocol, RoundProtocol)
        self.is_stepped = issubclass(protocol, SteppedProtocol)
        self.kinds = list(handlers_of(protocol))
        #: Each attribute's place in a vertex's row, and the line that first names it.
        self.columns: dict[str, int] = {"halted": at.HALTED, "stage": at.STAGE}
        self.first_named: dict[str, Site] = {}
        self.width = at.STAGE + 1
        #: The attributes that are assigned, and the columns whose bits say which of them have been.
        self.assigned: list[str] = []
        self.flag_columns: list[int] = []
        #: The first values of the words that all vertices use: constants, and the targets of `:=`.
        self.cells: list[Any] = []
        #: The lines that send, numbered from 1.
        self.sites: list[Site] = []
        #: The methods that were looked up on the class, which no vertex may have its own of.
        self.methods: set[str] = set()
        self.recognizers: Recognizers = defaultdict(dict)
        #: Each says whether a global still is what was written into the text.
        self.assumptions: list[Callable[[], bool]] = []
        self.most_values = 1
        #: The text's functions, by what they stand for. One that is being written has no name yet.
        self.names: dict[object, str | None] = {}
        self.efforts: dict[str, int] = {}
        self.definitions: list[str] = []
        self.blockers: set[tuple[str, Site | None]] = set()
        self._numbers = count()
        self._refuse_hooks()

    def block(self, blocker: BlockerError) -> None:
        self.blockers.add((blocker.args[0], blocker.args[1]))

    @contextmanager
    def noting_blockers(self) -> Iterator[None]:
        try:
            yield
        except BlockerError as blocker:
            self.block(blocker)

    def refuse_if_blocked(self) -> None:
        lines: list[str] = []
        for what, site in sorted(self.blockers, key=lambda each: (each[1] or ("", 0), each[0])):
            opening = "also" if lines else "the compiled engine cannot run this protocol"
            lines.append(describe_fault(opening, what, site))
        if lines:
            raise InputError("\n".join([*lines, "  Use --engine direct, which runs any protocol."]))

    def fresh(self, stem: str) -> str:
        return f"{stem}_{next(self._numbers)}"

    def define(self, name: str, takes: list[str], lines: list[str]) -> None:
        self.definitions += ["@compiled", f"def {name}({', '.join(takes)}):", *lines]
        self.definitions.append(f"address_of_{name} = address_of({name})")

    def call(self, name: str, arguments: list[str]) -> str:
        """Numba compiles a function again with each caller, so a long one is called by address."""
        given = ", ".join(["me", *arguments])
        is_long = self.efforts[name] > _LONG_FUNCTION
        return f"call(address_of_{name}, ({given},))" if is_long else f"{name}({given})"

    def member(self, name: str, after: Any = None) -> Any:
        """What `self.name` finds on the class, or `super().name` in the class `after`."""
        owners = self.protocol.__mro__
        if name == "state" and self.protocol.state is Protocol.state:
            # A vertex's variable of this name may hide it.
            return None
        for owner in owners[owners.index(after) + 1 if after in owners else 0 :]:
            # Only a class's own `choose` can be compiled.
            if name in vars(owner) and (owner, name) != (Protocol, "choose"):
                if isinstance(vars(owner)[name], FunctionType | staticmethod):
                    self.methods.add(name)
                is_replaced = owner is SteppedProtocol and name in vars(FlatSteps)
                return vars(FlatSteps if is_replaced else owner)[name]
        return None

    def is_part(self, name: str) -> bool:
        """Whether `self.name` is one of the interface's objects, and not a value."""
        if name in ("params", "random"):
            return self.member(name) is vars(Protocol)[name]
        return name in ("vertex", "ports") or (name in ("tree", FLAT_STEP) and self.is_stepped)

    def column(self, path: str, site: Site) -> int:
        self.first_named.setdefault(path, site)
        if path not in self.columns:
            self.columns[path] = self._new_column()
        return self.columns[path]

    def assigning(self, path: str) -> str:
        """The text for `me` where the attribute is about to be assigned."""
        if path not in self.assigned:
            self.assigned.append(path)
        word, bit = divmod(self.assigned.index(path), _FLAGS_A_WORD)
        if word == len(self.flag_columns):
            self.flag_columns.append(self._new_column())
        return f"assigning(me, {self.columns[path]}, {self.flag_columns[word]}, {1 << bit})"

    def cell(self, value: Any) -> str:
        """The text for a new cell's place."""
        self.cells.append(value)
        return f"load(me, {at.MACHINE}), {-len(self.cells)}"

    def _new_column(self) -> int:
        self.width += 1
        return self.width - 1

    def _refuse_hooks(self) -> None:
        protocol, kept = self.protocol, [*_KEPT, "round"] if self.has_rounds else [*_KEPT]
        for name in [*_HOOKS, *REPLACED] if self.is_stepped else _HOOKS:
            base = SteppedProtocol if name in REPLACED else Protocol
            if getattr(protocol, name, None) is not getattr(base, name, None):
                self.block(outside_subset(f"overriding {name}", site_of(protocol, methods=[name])))
        for name in [*kept, "tree"] if self.is_stepped else kept:
            if is_computed(self.member(name)):
                what = f"a property or method named `{name}`"
                self.block(outside_subset(what, site_of(protocol, mentioning=name)))


def definition_of(function: FunctionType) -> Site:
    return function.__code__.co_filename, function.__code__.co_firstlineno


def syntax_of(function: FunctionType) -> ast.FunctionDef:
    """The file may have been edited since it was loaded, so its text must give the same code."""
    file, line = definition_of(function)
    code = function.__code__
    if code.co_name == "<lambda>" or code.co_flags & (CO_COROUTINE | CO_ASYNC_GENERATOR):
        raise outside_subset("a lambda or `async def` in place of `def`", (file, line))
    for _ in range(2):
        text = "".join(linecache.getlines(file, function.__globals__))
        definitions, codes = _parsed(text, code.co_flags & __future__.annotations.compiler_flag)
        if code in codes and line in definitions:
            return definitions[line]
        linecache.checkcache(file)
    what = f"the source of {function.__qualname__} is missing, or has changed since it was loaded"
    raise BlockerError(what, None)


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
    return definitions, [code for module in modules for code in codes_in(module)]
