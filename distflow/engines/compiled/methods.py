"""Rewrites a protocol's methods: their statements, and the calls that they make."""

import ast
import inspect
import math
from collections import Counter
from types import FunctionType
from typing import Any

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.expressions import DYNAMIC, OPERATORS, Item, Iteration
from distflow.engines.compiled.stepped import FlatSteps
from distflow.protocol.base import Protocol
from distflow.protocol.stepped import CONTROL

#: By function or method, and number of arguments.
_FUNCTIONS: dict[tuple[Any, int], str] = {
    (abs, 1): "absolute({})",
    (int, 1): "truncated({})",
    (float, 1): "boxed(real({}))",
    (bool, 1): f"({at.FALSE} + truth({{}}))",
    (math.isinf, 1): f"({at.FALSE} + (abs(real({{}})) == inf))",
}
_OF_VALUES = {
    ("append", 1): f"(append(me, {{}}, {{}}) * 0 + {at.NONE})",
    ("pop", 0): "pop(me, {}, -1)",
    ("pop", 1): "pop(me, {}, {})",
    ("remove", 1): "remove(me, {}, {})",
    ("count", 1): "occurrences(me, {}, {})",
    ("index", 1): "index_of(me, {}, {})",
    ("bit_length", 0): "bit_length(abs(whole({})))",
}
_OF_COINS = {
    ("random", 0): "random({})",
    ("getrandbits", 1): "getrandbits({}, {})",
    ("randrange", 1): "randrange({}, 0, {})",
    ("randrange", 2): "randrange({}, {}, {})",
    ("randint", 2): "randrange({}, {}, add({}, 1))",
    ("choice", 1): "choice({}, {})",
}
_OPTIONS: dict[Any, set[str]] = {min: {"key", "default"}, max: {"key", "default"}, sorted: {"key"}}


class Calls(Iteration):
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
            coins = f"me + {at.WORD * self.program.coins(self, node)}"
            read = self.sequence if name == "choice" else self.value
            return _OF_COINS[name, count].format(coins, *map(read, node.args))
        if (name, count) in _OF_VALUES and not node.keywords:
            return _OF_VALUES[name, count].format(*map(self.value, [owner, *node.args]))
        raise self.refusal(node)

    def _method(self, node: ast.Call, method: Any, arguments: list[ast.expr]) -> str:
        if isinstance(method, staticmethod):
            return self.own(node, method.__func__, arguments, takes_self=False)
        if method is FlatSteps.has_sent_in_this_round:
            step = f"load(load(me, {at.MACHINE}), {at.STEP})"
            return f"({at.FALSE} + (load(me, {at.SENT_IN}) == {step}))"
        if method is FlatSteps.run_the_action:
            return f"{self.program.actions()}(me, {self.value(arguments[0])})"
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
                return "halt(me)"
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
            if type(self.static(value)) is str:
                raise self.refusal(node, "a string in a message")
        words = [self.value(value) for value in values]
        site = 0 if kind == CONTROL else program.site_number(self.site(node))
        sender = program.sender(kind, len(words), self, node)
        return f"{sender}({', '.join(['me', str(site), port, *words])})"

    def own(
        self, node: ast.expr, function: Any, arguments: list[ast.expr], takes_self: bool = True
    ) -> str:
        name = self.program.function(function, self, node, takes_self)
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
        return f"{name}({', '.join(['me', *given])})"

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
        if function is next and len(arguments) in (1, 2):
            return self.first_of(*arguments)
        if len(arguments) == 1:
            (argument,) = arguments
            if function in (min, max, sum, any, all):
                return self.reduced(function, argument, options)
            if function is sorted:
                return self.in_order(argument, options.get("key"))
            if function is list:
                return self.collected(argument)
            if function is len and self.is_part(argument, "ports"):
                return f"load(me, {at.DEGREE})"
            if function is len:
                return f"length({self.sequence(argument)})"
        raise self.refusal(node)


class Method(Calls):
    def write(self, name: str, syntax: ast.FunctionDef) -> None:
        code, signature = self.function.__code__, syntax.args
        if signature.vararg or signature.kwarg or signature.kwonlyargs or signature.posonlyargs:
            raise self.refusal(syntax, "a signature with * or /")
        self._refuse_changes_of_meaning(syntax)
        parameters = [each.arg for each in signature.args if each.arg not in self.aliases]
        body = self._without_aliases(syntax, parameters)
        for local in dict.fromkeys([*code.co_varnames, *code.co_cellvars]):
            if local not in self.aliases:
                self.variables[local] = variable = self.program.fresh("v")
                if local not in parameters:
                    self.unsure.add(variable)
                    self.emit(f"{variable} = {at.UNSET}")
        self._statements(body)
        self.emit(f"return {at.NONE}")
        self.program.define(name, ["me", *map(self.variables.__getitem__, parameters)], self.lines)

    def _refuse_changes_of_meaning(self, syntax: ast.FunctionDef) -> None:
        """These matter even where they never run, or look harmless to the rewriting."""
        for node in ast.walk(syntax):
            match node:
                case ast.Yield() | ast.YieldFrom():
                    raise self.refusal(node)
                # Python renames these within a class.
                case ast.Name(name) | ast.arg(name) if name[:2] == "__" and name[-2:] != "__":
                    raise self.refusal(node)
                case ast.ListComp() | ast.GeneratorExp() | ast.Lambda() if any(
                    isinstance(each, ast.Name) and each.id == "super" for each in ast.walk(node)
                ):
                    raise self.refusal(node, "super() in a comprehension or a lambda")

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
            case ast.AugAssign(target, operator, value) if type(operator) in OPERATORS:
                self._update(target, OPERATORS[type(operator)], value)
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
        if not isinstance(item, str):
            if not isinstance(target, ast.Tuple) or len(target.elts) != len(item):
                raise self.refusal(target, "a tuple that is not unpacked at once")
            for pair in zip(target.elts, item, strict=True):
                self._assign(*pair)
        elif (path := self.path(target)) is not None:
            column = self.program.column(path, self, target, writes=True)
            self.emit(
                f"set_stage(me, {item})" if path == "stage" else f"store(me, {column}, {item})"
            )
        elif isinstance(target, ast.Name) and target.id in self.variables:
            self.emit(f"{self.variables[target.id]} = {item}")
        elif isinstance(target, ast.Subscript):
            self.emit(f"set_item({item}, {self.value(target.value)}, {self.value(target.slice)})")
        else:
            raise self.refusal(target)

    def _update(self, target: ast.expr, operator: str, value: ast.expr) -> None:
        if isinstance(value, ast.List):
            raise self.refusal(value, "an operator on a list")
        if isinstance(target, ast.Subscript) and self.path(target) is None:
            place = f"{self.keep(self.value(target.value))}, {self.keep(self.value(target.slice))}"
            self.emit(f"set_item({operator}(item({place}), {self.value(value)}), {place})")
        else:
            self._assign(
                target, self.keep(f"{operator}({self.value(target)}, {self.value(value)})")
            )
