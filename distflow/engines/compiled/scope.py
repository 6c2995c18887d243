"""What the names in one function stand for, and the lines that are written for it."""

import ast
import builtins
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import TYPE_CHECKING, Any

from distflow.engines.compiled.sources import OutsideSubsetError
from distflow.usercode.blame import Site

if TYPE_CHECKING:
    from distflow.engines.compiled.program import Program

#: What `Scope.static` gives for an expression that is not a global, or an attribute of one.
DYNAMIC = object()
_EFFORT_A_TURN = 16


class Scope:
    def __init__(self, program: "Program", function: FunctionType, me: str | None) -> None:
        self.program, self.function = program, function
        #: The identifier of each local, and the path of each name for `self` or a part of it.
        self.variables: dict[str, str] = {}
        self.aliases: dict[str, str] = {me: ""} if me else {}
        #: The identifiers that may be read before they are set.
        self.unsure: set[str] = set()
        self.lines: list[str] = []
        #: How many expressions have been written, with those of the functions that they call.
        self.effort = 0
        self._depth = 1

    def emit(self, line: str) -> None:
        self.lines.append("    " * self._depth + line)

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.emit(header)
        self._depth += 1
        self.emit("pass")
        yield
        self._depth -= 1

    @contextmanager
    def turn(self) -> Iterator[None]:
        """A loop's body. A long one counts as several turns, since they stand for time."""
        place, before = len(self.lines), self.effort
        self.emit("spend(me, {})")
        yield
        self.lines[place] = self.lines[place].format(1 + (self.effort - before) // _EFFORT_A_TURN)

    @contextmanager
    def function_of_its_own(self) -> Iterator[str]:
        """For an expression that needs statements. It gives the call of what is written inside."""
        outer = self.lines, self._depth, self.variables
        name, takes = self.program.fresh("part"), ["me", *self.variables.values()]
        self.lines, self._depth, self.variables = [], 1, dict(self.variables)
        yield f"{name}({', '.join(takes)})"
        self.program.define(name, takes, self.lines)
        self.lines, self._depth, self.variables = outer

    def keep(self, expression: str) -> str:
        """Evaluate it now, and once."""
        name = self.program.fresh("t")
        self.emit(f"{name} = {expression}")
        return name

    def site(self, node: ast.AST) -> Site:
        line = getattr(node, "lineno", 0)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            # As Python does, for a call that is spread over lines.
            line = node.func.end_lineno or line
        return self.function.__code__.co_filename, line

    def refusal(self, node: ast.AST, what: str | None = None) -> OutsideSubsetError:
        text = ast.unparse(node).split("\n")[0]
        what = what or f"`{text if len(text) < 50 else text[:47] + '...'}`"
        return OutsideSubsetError(f"{what} is outside its subset of Python", self.site(node))

    def path(self, node: ast.expr) -> str | None:
        """Such as "" for `self`, "label", "vertex.id" or "params.rounds"."""
        match node:
            case ast.Name(name) if name not in self.variables:
                return self.aliases.get(name)
            case ast.Attribute(owner, name) if (path := self.path(owner)) is not None:
                if name.startswith("__"):
                    raise self.refusal(node)
                if not path:
                    return name
                if path != "params" and self.program.is_part(path):
                    return f"{path}.{name}"
            case ast.Subscript(owner, ast.Constant(str(name))) if self.is_part(owner, "params"):
                return f"params.{name}"
        return None

    def is_part(self, node: ast.expr, name: str) -> bool:
        return self.path(node) == name and self.program.is_part(name)

    def static(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name not in self.variables and name not in self.aliases:
                code, cells = self.function.__code__, self.function.__closure__ or ()
                if name in code.co_freevars:
                    try:
                        return cells[code.co_freevars.index(name)].cell_contents
                    except ValueError:
                        return DYNAMIC
                return self.function.__globals__.get(name, getattr(builtins, name, DYNAMIC))
            case ast.Attribute(owner, name):
                found = self.static(owner)
                if inspect.ismodule(found) or inspect.isclass(found):
                    return getattr(found, name, DYNAMIC)
        return DYNAMIC

    def assumed(self, node: ast.expr) -> Any:
        """The same, for a value that is written into the code and so must not change."""
        value = self.static(node)
        if value is not DYNAMIC and not isinstance(node, ast.Constant):
            frozen = Scope(self.program, self.function, None)
            self.program.assumptions.append(lambda: frozen.static(node) is value)
        return value
