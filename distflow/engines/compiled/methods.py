"""Rewrites a protocol as one text for Numba: its entry point, its statements and its calls."""

import ast
import inspect
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.expressions import DYNAMIC, OPERATORS, Expressions, Item, names_in
from distflow.engines.compiled.program import (
    COINS,
    BlockerError,
    Program,
    definition_of,
    syntax_of,
)
from distflow.engines.compiled.stepped import FlatSteps
from distflow.protocol.base import Protocol
from distflow.protocol.stepped import CONTROL, Convergecast, Step
from distflow.usercode.blame import site_of
from distflow.usercode.sources import codes_in

#: By function or method, and number of arguments.
_FUNCTIONS: dict[tuple[Any, int], str] = {
    (abs, 1): "absolute({})",
    (int, 1): "truncated({})",
    (float, 1): "boxed(real({}))",
    (bool, 1): f"({at.FALSE} + truth({{}}))",
    (math.isinf, 1): f"({at.FALSE} + (abs(real({{}})) == inf))",
    (operator.add, 2): "add({}, {}, 0)",
    (operator.mul, 2): "multiply({}, {})",
    (operator.and_, 2): "bit_and({}, {}, 0)",
    (operator.or_, 2): "bit_or({}, {}, 0)",
    (operator.xor, 2): "bit_xor({}, {})",
}
_OF_VALUES = {
    ("append", 1): "append({}, {})",
    ("extend", 1): "call(extend, ({}, {}))",
    ("pop", 0): f"call(pop, (checked({{}}, {at.LIST}, {at.LIST}), -1, {at.UNSET}))",
    ("pop", 1): f"call(pop, ({{}}, {{}}, {at.UNSET}))",
    ("pop", 2): "call(pop, ({}, {}, {}))",
    ("remove", 1): "call(remove, ({}, {}))",
    ("count", 1): "call(occurrences, ({}, {}))",
    ("index", 1): "call(index_of, ({}, {}))",
    ("clear", 0): "call(clear, ({},))",
    ("copy", 0): "call(copy, ({},))",
    ("get", 1): f"call(get, ({{}}, {{}}, {at.NONE}))",
    ("get", 2): "call(get, ({}, {}, {}))",
    ("setdefault", 2): "call(set_default, ({}, {}, {}))",
    ("update", 1): "call(update, ({}, {}))",
    ("add", 1): "call(insert, ({}, {}))",
    ("discard", 1): "call(discard, ({}, {}))",
    ("bit_length", 0): "bit_length(abs(whole({})))",
}
_OF_COINS = {
    ("random", 0): "random({})",
    ("getrandbits", 1): "getrandbits({}, {})",
    ("randrange", 1): "randrange({}, 0, {})",
    ("randrange", 2): "randrange({}, {}, {})",
    ("randint", 2): "randrange({}, {}, add({}, 1, 0))",
    ("choice", 1): "choice({}, {})",
}
_INNER_SCOPES = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.Lambda)
_OPTIONS: dict[Any, set[str]] = {min: {"key", "default"}, max: {"key", "default"}, sorted: {"key"}}


def text_of(program: Program) -> str:
    """Its function `handle` takes a vertex, a kind of event, a port and a message."""
    calls = {at.ROUND: _handler(program, "on_round", [])} if program.has_rounds else {}
    for number, kind in enumerate(program.kinds):
        count = len(_parameters_of(program, kind))
        program.most_values = max(program.most_values, count)
        values = [f"load(message, {at.VALUES + place})" for place in range(count)]
        calls[number] = _handler(program, f"on_{kind}", ["port", *values])
    lines = [f"    if kind == {number}: return {call}" for number, call in calls.items()]
    lines.append(f"    return {_handler(program, 'on_start', [])}")
    program.define("handle", ["me", "kind", "port", "message"], lines)
    return "\n".join(program.definitions)


def _is_plain(member: Any) -> bool:
    return isinstance(member, FunctionType) and not hasattr(member, "__wrapped__")


def _could_be_an_action(member: Any) -> bool:
    is_method = inspect.isfunction(member) and not inspect.isgeneratorfunction(member)
    return is_method and member.__code__.co_argcount == 1


def _parameters_of(program: Program, kind: str) -> list[inspect.Parameter]:
    """Those for a message's values."""
    handler = program.member(f"on_{kind}")
    return (
        list(inspect.signature(handler).parameters.values())[2:]
        if inspect.isfunction(handler)
        else []
    )


def _handler(program: Program, name: str, arguments: list[str]) -> str:
    with program.noting_blockers():
        if not _is_plain(method := program.member(name)):
            raise BlockerError(f"{name} is not a plain method", site_of(program.protocol))
        function = _function(program, method)
        if method.__code__.co_argcount != 1 + len(arguments):
            what = f"{name} must take self and {len(arguments)} more"
            raise BlockerError(what, definition_of(method))
        return program.call(str(function), arguments)
    return str(at.NONE)


def _function(program: Program, function: FunctionType, takes_self: bool = True) -> str | None:
    """Its name in the text, or None while it is being written."""
    if (function, takes_self) not in program.names:
        syntax, name = syntax_of(function), program.fresh("method")
        program.names[function, takes_self] = None
        method = Method(program, function, takes_self)
        method.write(name, syntax)
        program.names[function, takes_self], program.efforts[name] = name, method.effort
    return program.names[function, takes_self]


def _callables_of_steps(program: Program, role: str) -> Iterator[tuple["Method", ast.expr]]:
    """What `steps()`, and the generators that it may run, name for a role in a step."""
    steps = program.member("steps")
    for member in [each for owner in program.protocol.__mro__ for each in vars(owner).values()]:
        if inspect.isfunction(member) and (member is steps or inspect.isgeneratorfunction(member)):
            scope = Method(program, member)
            yield from ((scope, node) for node in scope.named_for(role))


class Method(Expressions):
    def call(self, node: ast.Call) -> str:
        if any(keyword.arg is None for keyword in node.keywords):
            raise self.refusal(node, "a call with **")
        if (function := self.assumed(node.func)) is not DYNAMIC:
            if not isinstance(function, FunctionType):
                return self._built_in(node, function)
            if node.args and self.path(node.args[0]) == "":
                return self._method(node, function, node.args[1:])
            return self.own(node, function, node.args, takes_self=False)
        if not isinstance(node.func, ast.Attribute):
            raise self.refusal(node)
        owner, name, count = node.func.value, node.func.attr, len(node.args)
        if self.path(owner) == "":
            return self._method(node, self.program.member(name), node.args)
        if ast.unparse(owner) == "super()" and self.assumed(ast.Name("super")) is super:
            after = self.static(ast.Name("__class__"))
            if after in self.program.protocol.__mro__ and "" in self.aliases.values():
                return self._method(node, self.program.member(name, after), node.args)
        if self.is_part(owner, "random") and (name, count) in _OF_COINS and not node.keywords:
            key, _ = (self.program.column(path, self.site(node)) for path in COINS)
            coins = f"{self.program.assigning(COINS[1])} + {at.WORD * key}"
            read = self.sequence if name == "choice" else self.value
            return _OF_COINS[name, count].format(coins, *map(read, node.args))
        if (name, count) in _OF_VALUES and not node.keywords:
            read = self.sequence if name in ("extend", "update") else self.value
            return _OF_VALUES[name, count].format(self.value(owner), *map(read, node.args))
        raise self.refusal(node)

    def _method(self, node: ast.Call, method: Any, arguments: list[ast.expr]) -> str:
        if isinstance(method, staticmethod):
            return self.own(node, method.__func__, arguments, takes_self=False)
        if method is FlatSteps.has_sent_in_this_round:
            step = f"load(load(me, {at.MACHINE}), {at.STEP})"
            return f"({at.FALSE} + (load(me, {at.SENT_IN}) == {step}))"
        if method is FlatSteps.call:
            function = self._dispatcher(self.static(arguments[0]))
            return f"{function}({', '.join(['me', *map(self.value, arguments[1:])])})"
        if getattr(method, "__module__", None) != Protocol.__module__:
            return self.own(node, method, arguments)
        match method.__name__, arguments, node.keywords:
            case "send", [port, kind, *values], []:
                return self._send(node, self.value(port), kind, values)
            case "send_all", [kind, *values], []:
                return self._send(node, "ALL_PORTS", kind, values)
            case "record", [name], []:
                return f"record(me, {self.value(name)}, 1, 0)"
            case "record" | "record_max" as which, [name, amount], []:
                keeps = int(which == "record_max")
                return f"record(me, {self.value(name)}, {self.value(amount)}, {keeps})"
            case "halt", [], []:
                return f"halt({self.program.assigning('halted')})"
            case "on_start" | "on_round", [], []:
                return str(at.NONE)
        raise self.refusal(node)

    def _send(self, node: ast.Call, port: str, name: ast.expr, values: list[ast.expr]) -> str:
        if isinstance(name, ast.IfExp):
            with self.function_of_its_own() as call:
                port = self.keep(port)
                one, other = (self._send(node, port, k, values) for k in (name.body, name.orelse))
                self.emit(f"return {one} if {self.test(name.test)} else {other}")
            return call
        program, kind = self.program, self.assumed(name)
        if type(kind) is not str:
            raise self.refusal(node, "a kind of message that is not a constant string")
        if kind not in program.kinds:
            return "require(False)"
        for value in values:
            if type(self.static(value)) in (str, tuple) or isinstance(value, ast.Tuple):
                raise self.refusal(node, "a string or a tuple in a message")
        given, site = [self.value(value) for value in values], 0
        if kind != CONTROL:
            program.sites.append(self.site(node))
            site = len(program.sites)
        return (
            f"{self._sender(node, kind, len(given))}({', '.join(['me', str(site), port, *given])})"
        )

    def _sender(self, node: ast.Call, kind: str, given: int) -> str:
        """The function that sends so many values. The handler's defaults stand for the rest."""
        program, gathers = self.program, self.function.__module__ == FlatSteps.__module__
        if known := program.names.get((kind, given, gathers)):
            return known
        parameters, values = _parameters_of(program, kind), [f"value_{i}" for i in range(given)]
        left_out = parameters[given:]
        if given > len(parameters) or any(each.default is each.empty for each in left_out):
            raise self.refusal(node, f"a message with other values than on_{kind} takes")
        draft = [*values, *(self.constant(node, each.default) for each in left_out)]
        if not all(type(each.default) in at.SCALARS for each in left_out):
            raise self.refusal(node, "a tuple in a message")
        bits = " + ".join(f"size({value}, {gathers})" for value in values) or "0"
        lines = [f"machine = load(me, {at.MACHINE})", f"if site: store(me, {at.LAST_SITE}, site)"]
        lines += [f"store(machine, {at.DRAFT + place}, {each})" for place, each in enumerate(draft)]
        if kind != CONTROL or not program.has_rounds:
            is_first = f"load(me, {at.SENT_IN}) != load(machine, {at.STEP})"
            lines.append(f"if {is_first}: store(me, {at.LAST_SENT}, load(machine, {at.NOW}))")
        lines.append(f"return call(post, (me, port, {program.kinds.index(kind)}, {bits}))")
        name = program.names[kind, given, gathers] = program.fresh("send")
        program.define(name, ["me", "site", "port", *values], [f"    {line}" for line in lines])
        return name

    def _dispatcher(self, role: str) -> str:
        """The function that calls, by its label, whatever has this role in a step."""
        program, name = self.program, self.program.fresh(role)
        recognizers, values, lines = program.recognizers[role], [], []
        if role == "combine":
            recognizers["max"], values = lambda _, function: function is max, ["a", "b"]
            lines.append(f"    if label == {program.codec.encode('max')}: return greatest(a, b)")
        for scope, node in _callables_of_steps(program, role):
            with scope.noting_blockers(node):
                label = scope.path(node) or f"{role} {len(recognizers)}"
                if label not in recognizers:
                    recognizers[label] = scope.recognizer(node)
                    call = scope.applied(node, *values)
                    lines.append(f"    if label == {program.codec.encode(label)}: return {call}")
        program.define(name, ["me", "label", *values], [*lines, "    return require(False)"])
        return name

    def named_for(self, role: str) -> Iterator[ast.expr]:
        """An action may reach its step by any way, so every `self.method` may be one."""
        nodes = list(ast.walk(syntax_of(self.function)))
        others = set()
        for call in [node for node in nodes if isinstance(node, ast.Call)]:
            given, made = {each.arg: each.value for each in call.keywords}, self.static(call.func)
            others |= {call.func, given.get("gather")}
            if made is Convergecast and len(call.args) == 2:
                given["combine"] = call.args[1]
            if made in (Step, Convergecast) and role in given and self.static(given[role]):
                yield given[role]
            for each in call.args if made is Step and role == "action" else ():
                if isinstance(each, ast.Lambda):
                    self.program.block(self.refusal(each, "an action that is not self.method"))
        for node in nodes if role == "action" else ():
            match node:
                case ast.Attribute(ast.Name(owner), name) if owner in self.aliases:
                    method = inspect.getattr_static(self.program.protocol, name, None)
                    if node not in others and _could_be_an_action(method):
                        yield node

    def recognizer(self, node: ast.expr) -> Callable[[Any, Any], bool]:
        if name := self.path(node):
            return lambda vertex, function: bool(function == getattr(vertex, name))
        if not isinstance(node, ast.Lambda):
            named = self.static(node)
            return lambda _, function: function is named
        shape = "<lambda>", node.lineno, len(node.args.args)
        codes = [
            code
            for code in codes_in(self.function.__code__)
            if (code.co_name, code.co_firstlineno, code.co_argcount) == shape
        ]
        if len(codes) != 1 or set(codes[0].co_freevars) - self.aliases.keys():
            raise self.refusal(
                node, "a lambda that uses a local, or shares its line with its like,"
            )
        return lambda vertex, function: (
            getattr(function, "__code__", None) is codes[0]
            and all(cell.cell_contents is vertex for cell in function.__closure__ or ())
        )

    def own(
        self, node: ast.expr, function: Any, arguments: list[ast.expr], takes_self: bool = True
    ) -> str:
        if not _is_plain(function):
            raise self.refusal(node)
        if (name := _function(self.program, function, takes_self)) is None:
            raise self.refusal(node, "recursion")
        if takes_self and not function.__code__.co_argcount:
            raise self.refusal(node, "a call of a method that lacks `self`")
        self.effort += self.program.efforts[name]
        parameters = list(inspect.signature(function).parameters.values())[takes_self:]
        given = [self.value(each) for each in arguments]
        keywords = list(node.keywords) if isinstance(node, ast.Call) else []
        for parameter in parameters[len(given) :]:
            if keywords and keywords[0].arg == parameter.name:
                given.append(self.value(keywords.pop(0).value))
            elif parameter.default is not parameter.empty:
                given.append(self.constant(node, parameter.default))
        if keywords or len(given) != len(parameters):
            raise self.refusal(node, "a call whose arguments are not the parameters, in order,")
        return self.program.call(name, given)

    def _built_in(self, node: ast.Call, function: Any) -> str:
        arguments, options = node.args, {str(each.arg): each.value for each in node.keywords}
        if not inspect.isbuiltin(function) and not inspect.isclass(function):
            raise self.refusal(node)
        if options.keys() - _OPTIONS.get(function, set()):
            raise self.refusal(node)
        if function is float and ast.unparse(node).endswith(("('inf')", "('-inf')")):
            return self.constant(node, float(self.static(arguments[0])))
        if (function, len(arguments)) in _FUNCTIONS:
            return _FUNCTIONS[function, len(arguments)].format(*map(self.value, arguments))
        if function in (min, max) and len(arguments) > 1 and not options:
            result, *others = map(self.value, arguments)
            for other in others:
                result = f"{'least' if function is min else 'greatest'}({result}, {other})"
            return result
        if function in at.TYPES and len(arguments) < 2:
            items = self.iterable(arguments[0]) if arguments else self.packed([])
            return f"call(converted, ({items}, {at.TYPES.index(function)}))"
        if function is next and len(arguments) in (1, 2):
            return self.first_of(*arguments)
        if len(arguments) == 1:
            (argument,) = arguments
            if function in (min, max, sum, any, all):
                return self.reduced(function, argument, options)
            if function is sorted:
                return self.in_order(argument, options.get("key"))
            if function is len and self.is_part(argument, "ports"):
                return f"load(me, {at.DEGREE})"
            if function is len:
                return f"length({self.sequence(argument)})"
        raise self.refusal(node)

    def write(self, name: str, syntax: ast.FunctionDef) -> None:
        code, signature = self.function.__code__, syntax.args
        if signature.vararg or signature.kwarg or signature.kwonlyargs or signature.posonlyargs:
            self.program.block(self.refusal(syntax, "a signature with * or /"))
        for node in ast.walk(syntax):
            with self.program.noting_blockers():
                self._refuse_a_change_of_meaning(node)
        parameters = [each.arg for each in signature.args if each.arg not in self.aliases]
        body = self._without_aliases(syntax, parameters)
        named = {node.target.id for node in ast.walk(syntax) if isinstance(node, ast.NamedExpr)}
        takes = {name: self.program.fresh("v") for name in parameters}
        for local in dict.fromkeys([*code.co_varnames, *code.co_cellvars]):
            if local in self.aliases:
                continue
            self.variables[local] = takes.get(local) or self.program.fresh("v")
            if local in named:
                # No function is ever called within itself, so one cell serves all its calls.
                self.cells[local] = self.program.cell(None)
                self.variables[local] = f"load({self.cells[local]})"
            if local not in takes:
                self.unsure.add(self.variables[local])
            self._assign(ast.Name(local), takes.get(local, str(at.UNSET)))
        self._statements(body)
        self.emit(f"return {at.NONE}")
        self.program.define(name, ["me", *takes.values()], self.lines)

    def _refuse_a_change_of_meaning(self, node: ast.AST) -> None:
        """These matter even where they never run, or look harmless to the rewriting."""
        match node:
            case ast.Yield() | ast.YieldFrom():
                raise self.refusal(node)
            # Python renames these within a class.
            case ast.Name(name) | ast.arg(name) if name[:2] == "__" and name[-2:] != "__":
                raise self.refusal(node)
            case ast.expr() if isinstance(node, _INNER_SCOPES) and "super" in names_in([node]):
                raise self.refusal(node, "super() in a comprehension or a lambda")

    def look_inside(self, node: ast.AST) -> None:
        """Find the blockers in the statements and methods behind one that was refused."""
        match node:
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                return
            case ast.Call(ast.Attribute(ast.Name(owner), name)) if self.aliases.get(owner) == "":
                method = self.program.member(name)
                if _is_plain(method) and method.__module__ != Protocol.__module__:
                    with self.program.noting_blockers():
                        _function(self.program, method)
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.stmt):
                self._statements([child])
            else:
                self.look_inside(child)

    def _without_aliases(self, syntax: ast.FunctionDef, parameters: list[str]) -> list[ast.stmt]:
        """Take out the likes of `vertex = self.vertex`, where nothing else sets that name."""
        names = [node for node in ast.walk(syntax) if isinstance(node, ast.Name)]
        stores = Counter(
            [each.id for each in names if isinstance(each.ctx, ast.Store)] + parameters
        )
        body = []
        for statement in syntax.body:
            match statement:
                case ast.Assign([ast.Name(name)], value) if (
                    stores[name] == 1
                    and self.program.is_part(path := self.path(value) or "")
                    and all(each.lineno >= statement.lineno for each in names if each.id == name)
                ):
                    self.aliases[name] = path
                case _:
                    body.append(statement)
        return body

    def _statements(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            with self.noting_blockers(statement):
                self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()) | ast.AnnAssign(value=None):
                pass
            case ast.Break() | ast.Continue():
                self.emit(ast.unparse(node))
            case ast.Expr(value):
                self.emit(self.value(value))
            case ast.Return(result):
                self.emit(f"return {self.value(result) if result else at.NONE}")
            case ast.Assign(targets, value):
                item = self._item(value)
                for target in targets:
                    self._assign(target, item)
            case ast.AnnAssign(target, ast.expr() as value):
                self._assign(target, self._item(value))
            case ast.AugAssign(target, sign, value) if type(sign) in OPERATORS:
                self._update(target, OPERATORS[type(sign)], value)
            case ast.Delete([ast.Subscript(owner, index)]):
                self.emit(_OF_VALUES["pop", 1].format(self.value(owner), self.value(index)))
            case ast.If(test, body, otherwise):
                with self.block(f"if {self.test(test)}:"):
                    self._statements(body)
                with self.block("else:"):
                    self._statements(otherwise)
            case ast.While(test, body, []):
                with self.block("while True:"), self.turn():
                    self.emit(f"if not {self.test(test)}: break")
                    self._statements(body)
            case ast.For(target, items, body, []):
                with self.loop(items) as item:
                    self._assign(target, item)
                    self._statements(body)
            case ast.For() | ast.While():
                raise self.refusal(node, "a loop with `else`")
            # The direct engine meets these again, and reports them.
            case ast.Assert(test):
                if __debug__:
                    self.emit(f"require({self.test(test)})")
            case ast.Raise():
                self.emit("require(False)")
            case _:
                raise self.refusal(node)

    def _item(self, node: ast.expr) -> Item:
        match node:
            case ast.Tuple(elements):
                return [self._item(element) for element in elements]
            case ast.Call(function, [left, right], []) if self.assumed(function) is divmod:
                pair = f"{self.keep(self.value(left))}, {self.keep(self.value(right))}"
                return [self.keep(f"floor_divide({pair})"), self.keep(f"modulo({pair})")]
        return self.keep(self.value(node))

    def _assign(self, target: ast.expr, item: Item) -> None:
        if isinstance(target, ast.Tuple):
            for pair in zip(target.elts, self.unpacked(item, len(target.elts)), strict=True):
                self._assign(*pair)
            return
        value = self.packed(item)
        if (path := self.path(target)) is not None:
            column, me = self.column(target, path, is_assigned=True), self.program.assigning(path)
            self.emit(
                f"set_stage({me}, {value})"
                if path == "stage"
                else f"store({me}, {column}, {value})"
            )
        elif isinstance(target, ast.Name) and target.id in self.cells:
            self.emit(f"store({self.cells[target.id]}, {value})")
        elif isinstance(target, ast.Name) and target.id in self.variables:
            self.emit(f"{self.variables[target.id]} = {value}")
        elif isinstance(target, ast.Subscript) and not isinstance(target.slice, ast.Slice):
            self.emit(f"set_item({value}, {self.value(target.value)}, {self.value(target.slice)})")
        else:
            raise self.refusal(target)

    def _update(self, target: ast.expr, operation: str, value: ast.expr) -> None:
        if isinstance(target, ast.Subscript) and self.path(target) is None:
            place = f"{self.keep(self.value(target.value))}, {self.keep(self.value(target.slice))}"
            result = operation.format(f"item({place})", self.value(value), at.IN_PLACE)
            self.emit(f"set_item({result}, {place})")
        else:
            result = operation.format(self.value(target), self.value(value), at.IN_PLACE)
            self._assign(target, self.keep(result))
