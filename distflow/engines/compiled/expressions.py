"""Rewrites expressions and loops as calls on compiled values, in Python's order of evaluation."""

import ast
import builtins
import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import compress, pairwise
from types import FunctionType
from typing import TYPE_CHECKING, Any, TypeAlias

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.layout import SCALARS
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


OPERATORS: dict[type[ast.operator], str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "modulo",
    ast.Pow: "power",
    ast.LShift: "shift_left",
    ast.RShift: "shift_right",
    ast.BitAnd: "bit_and",
    ast.BitOr: "bit_or",
    ast.BitXor: "bit_xor",
}
_COMPARISONS: dict[type[ast.cmpop], str] = {
    ast.Eq: "equal({}, {})",
    ast.NotEq: "(not equal({}, {}))",
    ast.Lt: "less({}, {})",
    ast.GtE: "(not less({}, {}))",
    ast.Gt: "greater({}, {})",
    ast.LtE: "(not greater({}, {}))",
    ast.Is: "({} == {})",
    ast.IsNot: "({} != {})",
    ast.In: "contains(me, {}, {})",
    ast.NotIn: "(not contains(me, {}, {}))",
}


class Expressions(Scope):
    """Calls and iteration are left to the classes that derive from this one."""

    def call(self, node: ast.Call) -> str:
        raise NotImplementedError

    def own(self, node: ast.expr, function: Any, arguments: list[ast.expr]) -> str:
        """A call of one of the protocol's own methods."""
        raise NotImplementedError

    def collected(self, node: ast.expr) -> str:
        """A new list of what can be iterated over."""
        raise NotImplementedError

    def value(self, node: ast.expr) -> str:
        self.effort += 1
        if (path := self.path(node)) is not None:
            return self._attribute(node, path)
        if (constant := self.assumed(node)) is not DYNAMIC:
            return self.constant(node, constant)
        match node:
            case ast.Name(name) if name in self.variables:
                variable = self.variables[name]
                return f"known({variable})" if variable in self.unsure else variable
            case ast.BinOp(ast.List([element]), ast.Mult(), count):
                return f"filled(me, {self.value(element)}, {self.value(count)})"
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                if isinstance(left, ast.List) or isinstance(right, ast.List):
                    raise self.refusal(node)
                return f"{OPERATORS[type(operator)]}({self.value(left)}, {self.value(right)})"
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
                return self.constant(node, -number)
            case ast.UnaryOp(ast.USub(), operand):
                return f"multiply({self.value(operand)}, -1)"
            case ast.UnaryOp(ast.Invert(), operand):
                return f"(-1 - whole({self.value(operand)}))"
            case ast.UnaryOp(ast.Not()) | ast.Compare():
                return f"({at.FALSE} + {self.test(node)})"
            case ast.BoolOp(operator, [*firsts, last]):
                with self.function_of_its_own() as call:
                    for operand in firsts:
                        kept, ends = self.keep(self.value(operand)), isinstance(operator, ast.Or)
                        self.emit(f"if truth({kept}) == {ends}: return {kept}")
                    self.emit(f"return {self.value(last)}")
                return call
            case ast.IfExp(test, body, otherwise):
                return f"({self.value(body)} if {self.test(test)} else {self.value(otherwise)})"
            case ast.Subscript(owner, index) if not isinstance(index, ast.Slice):
                return f"item({self.sequence(owner)}, {self.value(index)})"
            case ast.List(elements):
                return self._listed([self.value(element) for element in elements])
            case ast.ListComp():
                return self.collected(node)
            case ast.Call():
                return self.call(node)
        raise self.refusal(node)

    def test(self, node: ast.expr) -> str:
        """The expression's truth, as a plain boolean."""
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return f"(not {self.test(operand)})"
            case ast.BoolOp(operator, operands):
                word = " and " if isinstance(operator, ast.And) else " or "
                return f"({word.join(map(self.test, operands))})"
            case ast.Compare(ast.Tuple(left), [operator], [ast.Tuple(right)]) if len(left) == len(
                right
            ) > 0 and not isinstance(operator, ast.Is | ast.IsNot | ast.In | ast.NotIn):
                return self._of_tuples(_COMPARISONS[type(operator)], left, right)
            case ast.Compare():
                return self._comparison(node)
        return f"truth({self.value(node)})"

    def sequence(self, node: ast.expr) -> str:
        """A value that is only read, so that a list can stand for a tuple or a range."""
        if isinstance(node, ast.Tuple):
            return self._listed([self.value(element) for element in node.elts])
        if type(constant := self.assumed(node)) is tuple:
            return self._listed([self.constant(node, element) for element in constant])
        is_range = isinstance(node, ast.Call) and self.static(node.func) is range
        return self.collected(node) if is_range or self.is_part(node, "ports") else self.value(node)

    def constant(self, node: ast.AST, value: Any) -> str:
        if type(value) not in SCALARS:
            raise self.refusal(node, f"a global or default of type {type(value).__name__}")
        return f"({self.program.words.word(value)})"

    def _listed(self, elements: list[str]) -> str:
        result = f"empty(me, {len(elements)})"
        for element in elements:
            result = f"append(me, {result}, {element})"
        return result

    def _attribute(self, node: ast.expr, path: str) -> str:
        program = self.program
        if path == "round" and program.has_rounds:
            return f"load(load(me, {at.MACHINE}), {at.STEP})"
        if path == "vertex.degree":
            return f"load(me, {at.DEGREE})"
        member = program.member(path)
        if type(member) is property and not program.is_part(path):
            return self.own(node, member.fget, [])
        return f"known(load(me, {program.column(path, self, node)}))"

    def _comparison(self, node: ast.Compare) -> str:
        if len(node.ops) == 1:
            left, right = self.value(node.left), self._operand(node.ops[0], node.comparators[0])
            return _COMPARISONS[type(node.ops[0])].format(left, right)
        with self.function_of_its_own() as call:
            left = self.keep(self.value(node.left))
            for operator, operand in zip(node.ops, node.comparators, strict=True):
                right = self.keep(self._operand(operator, operand))
                self.emit(f"if not {_COMPARISONS[type(operator)].format(left, right)}: return 0")
                left = right
            self.emit("return 1")
        return f"({call} == 1)"

    def _of_tuples(self, comparison: str, left: list[ast.expr], right: list[ast.expr]) -> str:
        """The first pair that differs decides, or else the last."""
        with self.function_of_its_own() as call:
            sides = [[self.keep(self.value(each)) for each in side] for side in (left, right)]
            *firsts, last = zip(*sides, strict=True)
            for a, b in firsts:
                self.emit(f"if not equal({a}, {b}): return int({comparison.format(a, b)})")
            self.emit(f"return int({comparison.format(*last)})")
        return f"({call} == 1)"

    def _operand(self, operator: ast.cmpop, node: ast.expr) -> str:
        is_singleton = isinstance(node, ast.Constant) and isinstance(node.value, bool | None)
        if isinstance(operator, ast.Is | ast.IsNot) and not is_singleton:
            raise self.refusal(node, "`is` with anything but None, True or False")
        return self.sequence(node) if isinstance(operator, ast.In | ast.NotIn) else self.value(node)


#: A word, or the words of a tuple that is about to be unpacked.
Item: TypeAlias = "str | list[Item]"
#: Writes the lines that leave the loop at its end, and gives the next item.
Advance: TypeAlias = Callable[[], Item]


def _names_in(nodes: list[ast.expr]) -> set[str]:
    return {each.id for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name)}


class Iteration(Expressions):
    @contextmanager
    def loop(self, node: ast.expr, first: str = "pass") -> Iterator[Item]:
        """`first` is a line to run once the iterable is evaluated, and before its first item."""
        advance = self._cursor(node)
        self.emit(first)
        with self.block("while True:"):
            item = advance()
            with self.turn():
                yield item

    def collected(self, node: ast.expr) -> str:
        with self.function_of_its_own() as call:
            result = self.keep("empty(me, 4)")
            with self._each(node, builds=True) as item:
                self.emit(f"append(me, {result}, {item})")
            self.emit(f"return {result}")
        return call

    def reduced(self, function: Any, node: ast.expr, options: dict[str, ast.expr]) -> str:
        """`min`, `max`, `sum`, `any` or `all` of something that can be iterated over."""
        with self.function_of_its_own() as call:
            if function in (min, max):
                self._extreme("less" if function is min else "greater", node, options)
            elif function is sum:
                total = self.keep("0")
                with self._each(node) as item:
                    # Not floats, whose sum depends on the version of Python.
                    self.emit(f"{total} = add({total}, whole({item}))")
                self.emit(f"return {total}")
            else:
                early, late = (at.TRUE, at.FALSE) if function is any else (at.FALSE, at.TRUE)
                with self._each(node) as item:
                    self.emit(f"if truth({item}) == {function is any}: return {early}")
                self.emit(f"return {late}")
        return call

    def first_of(self, node: ast.expr, default: ast.expr | None = None) -> str:
        if not isinstance(node, ast.GeneratorExp):
            raise self.refusal(node, "`next` of anything but a generator expression")
        with self.function_of_its_own() as call:
            last, word = self.program.fresh("t"), self.value(default) if default else at.UNSET
            with self._each(node, first=f"{last} = {word}") as item:
                self.emit(f"return {item}")
            self.emit(f"return known({last})")
        return call

    def in_order(self, node: ast.expr, key: ast.expr | None) -> str:
        with self.function_of_its_own() as call:
            advance = self._over_list(self.keep(self.collected(node)))
            items, keys = self.keep("empty(me, 4)"), self.keep("empty(me, 4)")
            with self.block("while True:"), self.turn():
                item = str(advance())
                self.emit(f"insert_sorted(me, {items}, {keys}, {item}, {self._key(key, item)})")
            self.emit(f"return {items}")
        return call

    def _extreme(self, beats: str, node: ast.expr, options: dict[str, ast.expr]) -> None:
        default = self.value(options["default"]) if "default" in options else at.UNSET
        best, best_key = self.program.fresh("t"), self.keep("0")
        is_first, outside = self.keep("True"), self.variables
        with self._each(node, first=f"{best} = {default}") as item:
            inside, self.variables = self.variables, outside
            key = self.keep(self._key(options.get("key"), item))
            self.variables = inside
            with self.block(f"if {is_first} or {beats}({key}, {best_key}):"):
                self.emit(f"{best}, {best_key}, {is_first} = {item}, {key}, False")
        self.emit(f"return known({best})")

    def _key(self, key: ast.expr | None, item: str) -> str:
        match key:
            case None:
                return item
            case ast.Lambda(ast.arguments([], [argument], None, [], [], None, []), body):
                outside = self.variables
                self.variables = outside | {argument.arg: item}
                result, self.variables = self.value(body), outside
                return result
        raise self.refusal(key, "a key that is not a lambda of one argument")

    @contextmanager
    def _each(self, node: ast.expr, builds: bool = False, first: str = "pass") -> Iterator[str]:
        """Unless this `builds` it, a list is complete before its first item is looked at."""
        outside = self.variables
        with ExitStack() as loops:
            if isinstance(node, ast.GeneratorExp) or (isinstance(node, ast.ListComp) and builds):
                self._refuse_late_binding(node.generators)
                for clause in node.generators:
                    self._bind(clause.target, loops.enter_context(self.loop(clause.iter, first)))
                    first = "pass"
                    for condition in clause.ifs:
                        self.emit(f"if not {self.test(condition)}: continue")
                yield self.keep(self.value(node.elt))
            elif isinstance(item := loops.enter_context(self.loop(node, first)), str):
                yield item
            else:
                raise self.refusal(node, "a tuple that is not unpacked at once")
        self.variables = outside

    def _refuse_late_binding(self, clauses: list[ast.comprehension]) -> None:
        """In Python a clause's name is one variable throughout, but here it holds from there on."""
        earlier: list[ast.expr] = []
        for clause, following in pairwise(clauses):
            earlier += [*clause.ifs, following.iter]
            if late := _names_in([following.target]) & _names_in(earlier):
                raise self.refusal(
                    following.target, f"a comprehension that sets `{min(late)}` after using it"
                )

    def _bind(self, target: ast.expr, item: Item) -> None:
        match target, item:
            case ast.Name(name), str(word):
                self.variables = self.variables | {name: word}
            case ast.Tuple(targets), list(items) if len(targets) == len(items):
                for pair in zip(targets, items, strict=True):
                    self._bind(*pair)
            case _:
                raise self.refusal(target, "a tuple that is not unpacked at once")

    def _cursor(self, node: ast.expr) -> Advance:
        if (bounds := self._range(node)) is not None:
            return self._over_range(*bounds)
        if not isinstance(node, ast.Call):
            return self._over_list(self.keep(self.sequence(node)))
        function, arguments = self.assumed(node.func), [] if node.keywords else node.args
        if function is reversed and len(arguments) == 1:
            return self._backward(arguments[0])
        if function is enumerate and len(arguments) == 1:
            inner, count = self._cursor(arguments[0]), self._over_range("0", str(at.INTS), 1)
            return lambda: [count(), inner()]
        if function is zip and arguments:
            cursors = [self._cursor(argument) for argument in arguments]
            return lambda: [advance() for advance in cursors]
        if function is compress and len(arguments) == 2:
            return self._selected(node, *map(self._cursor, arguments))
        return self._over_list(self.keep(self.value(node)))

    def _range(self, node: ast.expr) -> tuple[str, str, int] | None:
        if self.is_part(node, "ports"):
            return "0", self.keep(f"load(me, {at.DEGREE})"), 1
        if not isinstance(node, ast.Call) or self.assumed(node.func) is not range:
            return None
        step = ast.unparse(node.args[2]) if len(node.args) == 3 else "1"
        if node.keywords or not 0 < len(node.args) < 4 or not step.removeprefix("-").isdigit():
            raise self.refusal(node)
        if not 0 < abs(int(step)) < at.INTS:
            raise self.refusal(node)
        *start, stop = (self.keep(f"whole({self.value(each)})") for each in node.args[:2])
        return start[0] if start else "0", stop, int(step)

    def _backward(self, node: ast.expr) -> Advance:
        if (bounds := self._range(node)) is None:
            items = self.keep(self.sequence(node))
            index = self._over_range(f"length({items}) - 1", "-1", -1)
            return lambda: self.keep(f"item({items}, {index()})")
        start, stop, step = bounds
        if step != 1:
            raise self.refusal(node, "a reversed range with a step")
        return self._over_range(f"{stop} - 1", f"{start} - 1", -1)

    def _over_range(self, start: str, stop: str, step: int) -> Advance:
        counter = self.keep(start)

        def advance() -> Item:
            self.emit(f"if {counter} {'>=' if step > 0 else '<='} {stop}: break")
            item = self.keep(counter)
            self.emit(f"{counter} += {step}")
            return item

        return advance

    def _over_list(self, items: str) -> Advance:
        # As in Python, the list may grow or shrink meanwhile.
        index = self._over_range("0", f"length({items})", 1)
        return lambda: self.keep(f"item({items}, {index()})")

    def _selected(self, node: ast.expr, data: Advance, selectors: Advance) -> Advance:
        def advance() -> Item:
            found = self.keep("False")
            item = self.keep("0")
            with self.block(f"while not {found}:"):
                candidate, selector = data(), selectors()
                if not isinstance(candidate, str) or not isinstance(selector, str):
                    raise self.refusal(node)
                self.emit(f"{item}, {found} = {candidate}, truth({selector})")
            self.emit(f"if not {found}: break")
            return item

        return advance
