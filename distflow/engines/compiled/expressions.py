"""Rewrites expressions and loops as calls on compiled values, in Python's order of evaluation."""

import ast
import builtins
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import compress, pairwise
from types import FunctionType
from typing import Any, TypeAlias

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.program import BlockerError, Program, is_computed, outside_subset
from distflow.engines.compiled.stepped import FLAT_STEP
from distflow.protocol.stepped import TreePosition
from distflow.usercode.blame import Site

#: What `Scope.static` gives for an expression that is not a global, or an attribute of one.
DYNAMIC = object()
_EFFORT_A_TURN = 16
_ITERATORS = (reversed, enumerate, zip, compress)
_NOT_ASSIGNED = ("halted", "vertex", "params")
#: The third argument, where there is one, says whether it works in place.
OPERATORS: dict[type[ast.operator], str] = {
    ast.Add: "add({}, {}, {})",
    ast.Sub: "subtract({}, {}, {})",
    ast.Mult: "multiply({}, {})",
    ast.Div: "divide({}, {})",
    ast.FloorDiv: "floor_divide({}, {})",
    ast.Mod: "modulo({}, {})",
    ast.Pow: "power({}, {})",
    ast.LShift: "shift_left({}, {})",
    ast.RShift: "shift_right({}, {})",
    ast.BitAnd: "bit_and({}, {}, {})",
    ast.BitOr: "bit_or({}, {}, {})",
    ast.BitXor: "bit_xor({}, {})",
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
    ast.In: "(call(contains, ({}, {})) == 1)",
    ast.NotIn: "(call(contains, ({}, {})) == 0)",
}
#: A value, or the values of a tuple that is about to be unpacked.
Item: TypeAlias = "str | list[Item]"
#: Writes the lines that leave the loop at its end, and gives the next item.
Advance: TypeAlias = Callable[[], Item]


def names_in(nodes: Sequence[ast.AST]) -> set[str]:
    return {each.id for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name)}


class Scope:
    def __init__(self, program: Program, function: FunctionType, takes_self: bool = True) -> None:
        self.program, self.function, code = program, function, function.__code__
        #: The identifier of each local, and the path of each name for `self` or a part of it.
        self.variables: dict[str, str] = {}
        self.aliases: dict[str, str] = (
            {code.co_varnames[0]: ""} if takes_self and code.co_argcount else {}
        )
        #: The place of each local that `:=` sets. It is in memory, so that every part sees it.
        self.cells: dict[str, str] = {}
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
        name = self.program.fresh("part")
        takes = ["me", *filter(str.isidentifier, self.variables.values())]
        self.lines, self._depth, self.variables = [], 1, dict(self.variables)
        yield f"{name}({', '.join(takes)})"
        self.program.define(name, takes, self.lines)
        self.lines, self._depth, self.variables = outer

    @contextmanager
    def noting_blockers(self, node: ast.AST) -> Iterator[None]:
        """What is written after a blocker is never compiled. It serves to find the others."""
        outer = self.lines, self._depth, self.variables
        try:
            yield
        except BlockerError as blocker:
            self.lines, self._depth, self.variables = outer
            self.program.block(blocker)
            self.look_inside(node)

    def look_inside(self, node: ast.AST) -> None:
        raise NotImplementedError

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

    def refusal(self, node: ast.AST, what: str | None = None) -> BlockerError:
        text = ast.unparse(node).split("\n")[0]
        short = text if len(text) < 50 else text[:47] + "..."
        return outside_subset(what or f"`{short}`", self.site(node))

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

    def column(self, node: ast.expr, path: str, is_assigned: bool = False) -> int:
        program, (stem, _, field) = self.program, path.partition(".")
        member = program.member(path)
        if isinstance(member, FunctionType):
            raise self.refusal(node, f"`{ast.unparse(node)}`, which is also the name of a method,")
        is_unknown_state = stem in ("ports", "random") or path == "vertex.stable"
        if not path or program.is_part(path) or is_computed(member) or is_unknown_state:
            raise self.refusal(node)
        is_fixed = stem in _NOT_ASSIGNED or (stem == "round" and program.has_rounds)
        is_unknown = field and stem != FLAT_STEP and not hasattr(TreePosition, field)
        if is_assigned and (is_fixed or is_unknown):
            raise self.refusal(node, f"setting `{ast.unparse(node)}`")
        return program.column(path, self.site(node))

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
            frozen = Scope(self.program, self.function, takes_self=False)
            self.program.assumptions.append(lambda: frozen.static(node) is value)
        return value


class Expressions(Scope):
    """Calls are left to the class that derives from this one."""

    def call(self, node: ast.Call) -> str:
        raise NotImplementedError

    def own(self, node: ast.expr, function: Any, arguments: list[ast.expr]) -> str:
        """A call of one of the protocol's own methods."""
        raise NotImplementedError

    def value(self, node: ast.expr) -> str:
        self.effort += 1
        with self.noting_blockers(node):
            if (path := self.path(node)) is not None:
                return self._attribute(node, path)
            if (constant := self.assumed(node)) is not DYNAMIC:
                return self.constant(node, constant)
            return self._computed(node)
        return str(at.NONE)

    def _computed(self, node: ast.expr) -> str:
        match node:
            case ast.Name(name) if name in self.variables:
                variable = self.variables[name]
                return f"known({variable})" if variable in self.unsure else variable
            case ast.NamedExpr(ast.Name(name), assigned) if name in self.cells:
                return f"store({self.cells[name]}, {self.value(assigned)})"
            case ast.BinOp(ast.List([element]), ast.Mult(), count):
                return f"filled(me, {self.value(element)}, {self.value(count)})"
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                has_sequence = {type(left), type(right)} & {ast.List, ast.Tuple}
                if isinstance(operator, ast.Mult) and has_sequence:
                    raise self.refusal(node)
                return OPERATORS[type(operator)].format(self.value(left), self.value(right), 0)
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
                return self.constant(node, -number)
            case ast.UnaryOp(ast.USub(), operand):
                return f"negative({self.value(operand)})"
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
            case ast.Subscript(owner, ast.Slice(lower, upper, step)):
                parts = [
                    self.value(each or ast.Constant(None)) for each in (owner, lower, upper, step)
                ]
                return f"call(sliced, ({', '.join(parts)}))"
            case ast.Subscript(owner, index):
                return f"item({self.sequence(owner)}, {self.value(index)})"
            case ast.Call():
                return self.call(node)
        return self._container(node)

    def _container(self, node: ast.expr) -> str:
        match node:
            case ast.List(elements):
                return self.packed([*map(self.value, elements)], at.LIST)
            case ast.Tuple(elements):
                return self.packed([*map(self.value, elements)])
            # Python builds a longer set of constants in another way, and so in another order.
            case ast.Set(elements) if len(elements) < 3 or names_in(elements):
                return f"call(converted, ({self.packed([*map(self.value, elements)])}, {at.SET}))"
            case ast.Dict(keys, values) if None not in keys:
                pairs = zip(filter(None, keys), values, strict=True)
                items = self.packed([[*map(self.value, pair)] for pair in pairs])
                return f"call(converted, ({items}, {at.DICT}))"
            case ast.ListComp():
                return self.collected(node)
            case ast.SetComp(element, clauses):
                items = self.collected(ast.ListComp(element, clauses))
                return f"call(converted, ({items}, {at.SET}))"
            case ast.DictComp(key, value, clauses):
                items = self.collected(ast.ListComp(ast.Tuple([key, value]), clauses))
                return f"call(converted, ({items}, {at.DICT}))"
        raise self.refusal(node)

    def packed(self, item: Item, type_: int = at.TUPLE) -> str:
        if isinstance(item, str):
            return item
        result = f"empty(me, {len(item)}, {type_})"
        for element in item:
            result = f"with_item({result}, {self.packed(element)})"
        return result

    def unpacked(self, item: Item, count: int) -> list[Item]:
        if not isinstance(item, str) and len(item) == count:
            return item
        items = self.keep(f"members({self.packed(item)}, False)")
        self.emit(f"require(length({items}) == {count})")
        return [self.keep(f"item({items}, {index})") for index in range(count)]

    def applied(self, function: ast.expr, *items: str) -> str:
        """A call of a lambda, a function or a method that is passed on, as a `key` is."""
        names = [f"argument {place}" for place in range(len(items))]
        body: ast.expr = ast.copy_location(
            ast.Call(function, [*map(ast.Name, names)], []), function
        )
        match function:
            case ast.Lambda(ast.arguments([], taken, None, [], [], None, []), body) if len(
                taken
            ) == len(items) and ast.NamedExpr not in map(type, ast.walk(body)):
                names = [each.arg for each in taken]
            case _ if self.path(function) is None and self.static(function) is DYNAMIC:
                raise self.refusal(function)
        outside = self.variables
        self.variables = outside | dict(zip(names, items, strict=True))
        result, self.variables = self.value(body), outside
        return result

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
        """A value that is only read, so that a list can stand for a range."""
        is_range = isinstance(node, ast.Call) and self.static(node.func) is range
        return self.collected(node) if is_range or self.is_part(node, "ports") else self.value(node)

    def iterable(self, node: ast.expr) -> str:
        """A value whose items are all read at once, so that a list can stand for an iterator."""
        is_iterator = isinstance(node, ast.Call) and self.static(node.func) in _ITERATORS
        if is_iterator or isinstance(node, ast.GeneratorExp) or self._view(node):
            return self.collected(node)
        return self.sequence(node)

    def constant(self, node: ast.AST, value: Any) -> str:
        if type(value) in at.SCALARS:
            return f"({self.program.codec.encode(value)})"
        if not at.is_constant(value):
            raise self.refusal(node, f"a global or default of type {type(value).__name__}")
        return f"load({self.program.cell(value)})"

    def _attribute(self, node: ast.expr, path: str) -> str:
        program = self.program
        if path == "round" and program.has_rounds:
            return f"load(load(me, {at.MACHINE}), {at.STEP})"
        if path == "vertex.degree":
            return f"load(me, {at.DEGREE})"
        member = program.member(path)
        if type(member) is property and not program.is_part(path):
            return self.own(node, member.fget, [])
        return f"known(load(me, {self.column(node, path)}))"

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
        if not isinstance(operator, ast.In | ast.NotIn):
            return self.value(node)
        if isinstance(node, ast.Set):
            return f"call(table_of, ({self.packed([*map(self.value, node.elts)])}, {at.SET}))"
        match self._view(node):
            case "keys", owner:
                return f"checked({self.value(owner)}, {at.DICT}, {at.DICT})"
            case "values", _:
                return self.collected(node)
        return self.sequence(node)

    @contextmanager
    def loop(
        self, node: ast.expr, first: str = "pass", in_any_order: bool = False
    ) -> Iterator[Item]:
        """`first` is a line to run once the iterable is evaluated, and before its first item."""
        is_sorted = isinstance(node, ast.Call) and self.static(node.func) is sorted
        new_list = self.keep(self.value(node)) if is_sorted else None
        advance = self._over_list(new_list) if new_list else self._cursor(node, in_any_order)
        self.emit(first)
        with self.block("while True:"):
            item = advance()
            with self.turn():
                yield item
        if new_list:
            self.emit(f"release({new_list})")

    def collected(self, node: ast.expr) -> str:
        """A new list of what can be iterated over."""
        if self.is_part(node, "ports"):
            return "ports(me)"
        with self.function_of_its_own() as call:
            result = self.keep(f"empty(me, 4, {at.LIST})")
            with self._each(node, builds=True) as item:
                self.emit(f"append({result}, {item})")
            self.emit(f"return {result}")
        return call

    def reduced(self, function: Any, node: ast.expr, options: dict[str, ast.expr]) -> str:
        """`min`, `max`, `sum`, `any` or `all` of something that can be iterated over."""
        with self.function_of_its_own() as call:
            if function in (min, max):
                self._extreme("less" if function is min else "greater", node, options)
            elif function is sum:
                total = self.keep("0")
                with self._each(node, in_any_order=True) as item:
                    # Not floats, whose sum depends on the version of Python.
                    self.emit(f"{total} = add({total}, whole({item}), 0)")
                self.emit(f"return {total}")
            else:
                early, late = (at.TRUE, at.FALSE) if function is any else (at.FALSE, at.TRUE)
                with self._each(node, in_any_order=True) as item:
                    self.emit(f"if truth({item}) == {function is any}: return {early}")
                self.emit(f"return {late}")
        return call

    def first_of(self, node: ast.expr, default: ast.expr | None = None) -> str:
        if not isinstance(node, ast.GeneratorExp):
            raise self.refusal(node, "`next` of anything but a generator expression")
        with self.function_of_its_own() as call:
            last, given = self.program.fresh("t"), self.value(default) if default else at.UNSET
            with self._each(node, first=f"{last} = {given}") as item:
                self.emit(f"return {item}")
            self.emit(f"return known({last})")
        return call

    def in_order(self, node: ast.expr, key: ast.expr | None) -> str:
        with self.function_of_its_own() as call:
            items = keys = self.keep(f"members({self.iterable(node)}, {key is None})")
            if not self.is_part(node, "ports"):
                # A copy, since it is sorted in place. The ports are in a new list already.
                self.emit(f"{items} = call(converted, ({items}, {at.LIST}))")
            if key is not None:
                advance = self._over_list(items)
                keys = self.keep(f"empty(me, length({items}), {at.LIST})")
                with self.block("while True:"), self.turn():
                    self.emit(f"with_item({keys}, {self.applied(key, str(advance()))})")
            self.emit(f"return call(in_order, ({items}, {keys}))")
        return call

    def _extreme(self, beats: str, node: ast.expr, options: dict[str, ast.expr]) -> None:
        default = self.value(options["default"]) if "default" in options else at.UNSET
        best, best_key = self.program.fresh("t"), self.keep("0")
        is_first, outside = self.keep("True"), self.variables
        with self._each(
            node, first=f"{best} = {default}", in_any_order="key" not in options
        ) as item:
            inside, self.variables = self.variables, outside
            key = self.keep(self.applied(options["key"], item) if "key" in options else item)
            self.variables = inside
            with self.block(f"if {is_first} or {beats}({key}, {best_key}):"):
                self.emit(f"{best}, {best_key}, {is_first} = {item}, {key}, False")
        self.emit(f"return known({best})")

    @contextmanager
    def _each(
        self, node: ast.expr, builds: bool = False, first: str = "pass", in_any_order: bool = False
    ) -> Iterator[str]:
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
            else:
                yield self.keep(
                    self.packed(loops.enter_context(self.loop(node, first, in_any_order)))
                )
        self.variables = outside

    def _refuse_late_binding(self, clauses: list[ast.comprehension]) -> None:
        """In Python a clause's name is one variable throughout, but here it holds from there on."""
        earlier: list[ast.expr] = []
        for clause, following in pairwise(clauses):
            earlier += [*clause.ifs, following.iter]
            if late := names_in([following.target]) & names_in(earlier):
                raise self.refusal(
                    following.target, f"a comprehension that sets `{min(late)}` after using it"
                )

    def _bind(self, target: ast.expr, item: Item) -> None:
        if isinstance(target, ast.Name):
            self.variables = self.variables | {target.id: self.keep(self.packed(item))}
        elif isinstance(target, ast.Tuple):
            for pair in zip(target.elts, self.unpacked(item, len(target.elts)), strict=True):
                self._bind(*pair)
        else:
            raise self.refusal(target)

    def _view(self, node: ast.expr) -> tuple[str, ast.expr] | None:
        match node:
            case ast.Call(ast.Attribute(owner, "keys" | "values" | "items" as name), [], []) if (
                self.path(owner) != "" and self.static(owner) is DYNAMIC
            ):
                return name, owner
        return None

    def _cursor(self, node: ast.expr, in_any_order: bool = False) -> Advance:
        if (bounds := self._range(node)) is not None:
            return self._over_range(*bounds)
        if view := self._view(node):
            return self._over_view(*view)
        if isinstance(node, ast.Call) and not node.keywords:
            function, arguments = self.assumed(node.func), node.args
            if function is reversed and len(arguments) == 1:
                return self._backward(arguments[0])
            if function is enumerate and len(arguments) == 1:
                inner, count = self._cursor(arguments[0]), self._over_range("0", str(at.INTS), 1)
                return lambda: [count(), inner()]
            if function is zip and arguments:
                cursors = [self._cursor(argument) for argument in arguments]
                return lambda: [advance() for advance in cursors]
            if function is compress and len(arguments) == 2:
                return self._selected(*map(self._cursor, arguments))
        return self._over_list(self.keep(f"members({self.value(node)}, {in_any_order})"))

    def _over_view(self, name: str, owner: ast.expr) -> Advance:
        table = self.keep(f"checked({self.value(owner)}, {at.DICT}, {at.DICT})")
        keys = self._over_list(self.keep(f"members({table}, False)"))

        def advance() -> Item:
            key = keys()
            value = key if name == "keys" else self.keep(f"item({table}, {key})")
            return [key, value] if name == "items" else value

        return advance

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
            items = self.keep(f"checked({self.value(node)}, {at.LIST}, {at.TUPLE})")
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
        return lambda: self.keep(f"member({items}, {index()})")

    def _selected(self, data: Advance, selectors: Advance) -> Advance:
        def advance() -> Item:
            found = self.keep("False")
            item = self.keep("0")
            with self.block(f"while not {found}:"):
                candidate, selector = self.packed(data()), self.packed(selectors())
                self.emit(f"{item}, {found} = {candidate}, truth({selector})")
            self.emit(f"if not {found}: break")
            return item

        return advance
