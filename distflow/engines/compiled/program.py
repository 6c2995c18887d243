"""A protocol's methods as one text for Numba, with the layout of the state that they use.

The text is written anew for every run, and only then looked up among those compiled. So an edited
class, a patched method or another constant can never run stale code.
"""

import ast
import inspect
from collections.abc import Callable
from itertools import count
from types import FunctionType
from typing import Any

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.expressions import Expressions, Scope
from distflow.engines.compiled.layout import Words
from distflow.engines.compiled.methods import Method
from distflow.engines.compiled.sources import OutsideSubsetError, definition_of, syntax_of
from distflow.engines.compiled.stepped import REPLACED, FlatSteps, possible_actions
from distflow.protocol.base import Protocol, RoundProtocol, handlers_of
from distflow.protocol.stepped import CONTROL, SteppedProtocol, TreePosition
from distflow.usercode.blame import Site, site_of

_HOOKS = ("__getattr__", "__getattribute__", "__setattr__")
#: The engine keeps these itself, and so would never call a property of the same name.
_KEPT = ("halted", "stage", "ports", "vertex")
_NOT_WRITTEN = ("halted", "round", "vertex", "params")


def _is_computed(member: Any) -> bool:
    return hasattr(type(member), "__get__") and not inspect.ismemberdescriptor(member)


class Program:
    def __init__(self, protocol: type[Protocol]) -> None:
        self.protocol, self.words = protocol, Words()
        self.has_rounds = issubclass(protocol, RoundProtocol)
        self.is_stepped = issubclass(protocol, SteppedProtocol)
        self.kinds = list(handlers_of(protocol))
        #: Each attribute's place in a vertex's row, and the line that first names it.
        self.columns: dict[str, int] = {"halted": at.HALTED, "stage": at.STAGE}
        self.first_named: dict[str, Site] = {}
        self.written = {"halted"}
        #: The lines that send, numbered from 1.
        self.sites: list[Site] = []
        #: The methods that were looked up on the class, which no vertex may have its own of.
        self.methods: set[str] = set()
        self.action_names: list[str] = []
        #: Each says whether a global still is what was written into the text.
        self.assumptions: list[Callable[[], bool]] = []
        self.most_values = 1
        self.efforts: dict[str, int] = {}
        self._definitions: list[str] = []
        self._names: dict[object, str | None] = {}
        self._numbers = count()
        self._refuse_hooks()
        try:
            self._write_entry_point()
        except RecursionError:
            raise at.InexactError("the protocol's code is nested too deeply") from None
        self.text = "\n\n".join(self._definitions)

    @property
    def only_reacts(self) -> bool:
        return self.member("on_round") is RoundProtocol.on_round

    def fresh(self, stem: str) -> str:
        return f"{stem}_{next(self._numbers)}"

    def define(self, name: str, takes: list[str], lines: list[str]) -> None:
        self._definitions.append(
            "\n".join(["@compiled", f"def {name}({', '.join(takes)}):", *lines])
        )

    def member(self, name: str, after: Any = None) -> Any:
        """What `self.name` finds on the class, or `super().name` in the class `after`."""
        owners = self.protocol.__mro__
        if name == "state" and self.protocol.state is Protocol.state:
            # A vertex's variable of this name may hide it.
            return None
        for owner in owners[owners.index(after) + 1 if after in owners else 0 :]:
            if name in vars(owner):
                if isinstance(vars(owner)[name], FunctionType | staticmethod):
                    self.methods.add(name)
                is_replaced = owner is SteppedProtocol and name in vars(FlatSteps)
                return vars(FlatSteps if is_replaced else owner)[name]
        return None

    def is_part(self, name: str) -> bool:
        """Whether `self.name` is one of the interface's objects, and not a value."""
        if name in ("params", "random"):
            return self.member(name) is vars(Protocol)[name]
        return name in ("vertex", "ports") or (name == "tree" and self.is_stepped)

    def column(self, path: str, scope: Scope, node: ast.expr, writes: bool = False) -> int:
        stem, _, field = path.partition(".")
        member = self.member(path)
        is_fixed = stem in _NOT_WRITTEN and (stem != "round" or self.has_rounds)
        if isinstance(member, FunctionType):
            raise scope.refusal(node, f"`{ast.unparse(node)}`, which is also the name of a method,")
        if not path or self.is_part(path) or _is_computed(member) or stem in ("ports", "random"):
            raise scope.refusal(node)
        if writes and (is_fixed or (field and not hasattr(TreePosition, field))):
            raise scope.refusal(node, f"setting `{ast.unparse(node)}`")
        if writes:
            self.written.add(path)
        return self._column(path, scope.site(node))

    def coins(self, scope: Scope, node: ast.expr) -> int:
        """The column of the generator's key, which the count of its draws follows."""
        key = self._column("random._key", scope.site(node))
        self._column("random._draws", scope.site(node))
        self.written.add("random._draws")
        return key

    def site_number(self, site: Site) -> int:
        self.sites.append(site)
        return len(self.sites)

    def function(self, function: Any, caller: Scope, node: ast.AST, takes_self: bool = True) -> str:
        if not isinstance(function, FunctionType) or hasattr(function, "__wrapped__"):
            raise caller.refusal(node)
        if self._names.get((function, takes_self), "") is None:
            raise caller.refusal(node, "recursion")
        return self._function(function, takes_self)

    def actions(self) -> str:
        name, lines = self.fresh("act"), []
        self.action_names = possible_actions(self.protocol)
        for action in self.action_names:
            call = self._call(action, [])
            lines.append(f"    if action == {self.words.word(action)}: return {call}")
        self.define(name, ["me", "action"], [*lines, "    return require(False)"])
        return name

    def sender(self, kind: str, given: int, caller: Expressions, node: ast.AST) -> str:
        """The function that sends so many values. The handler's defaults stand for the rest."""
        if known := self._names.get((kind, given)):
            return known
        name = self._names[kind, given] = self.fresh("send")
        parameters, values = self._values_of(kind), [f"value_{place}" for place in range(given)]
        left_out = parameters[given:]
        if given > len(parameters) or any(each.default is each.empty for each in left_out):
            raise caller.refusal(node, f"a message with other values than on_{kind} takes")
        words = [*values, *(caller.constant(node, each.default) for each in left_out)]
        bits = " + ".join(f"size({value})" for value in values) or "0"
        is_first = f"load(me, {at.SENT_IN}) != load(machine, {at.STEP})"
        is_activity = kind != CONTROL or not self.has_rounds
        lines = [
            f"machine = load(me, {at.MACHINE})",
            *(f"store(machine, {at.DRAFT + place}, {word})" for place, word in enumerate(words)),
            f"if site: store(me, {at.LAST_SITE}, site)",
            *[f"if {is_first}: store(me, {at.LAST_SENT}, load(machine, {at.NOW}))"] * is_activity,
            f"return call(load(machine, {at.POST}), me, port, {self.kinds.index(kind)}, {bits})",
        ]
        self.define(name, ["me", "site", "port", *values], [f"    {line}" for line in lines])
        return name

    def _column(self, path: str, site: Site) -> int:
        self.first_named.setdefault(path, site)
        return self.columns.setdefault(path, max(self.columns.values()) + 1)

    def _function(self, function: FunctionType, takes_self: bool = True) -> str:
        if known := self._names.get((function, takes_self)):
            return known
        self._names[function, takes_self] = None
        name, syntax = self.fresh("method"), syntax_of(function)
        me = syntax.args.args[0].arg if takes_self and syntax.args.args else None
        method = Method(self, function, me)
        method.write(name, syntax)
        self.efforts[name] = method.effort
        self._names[function, takes_self] = name
        return name

    def _plain(self, name: str) -> FunctionType:
        method = self.member(name)
        if not isinstance(method, FunctionType) or hasattr(method, "__wrapped__"):
            raise OutsideSubsetError(f"{name} is not a plain method", site_of(self.protocol))
        return method

    def _values_of(self, kind: str) -> list[inspect.Parameter]:
        return list(inspect.signature(self._plain(f"on_{kind}")).parameters.values())[2:]

    def _call(self, name: str, arguments: list[str]) -> str:
        method = self._plain(name)
        function = self._function(method)
        if method.__code__.co_argcount != 1 + len(arguments):
            what = f"{name} must take self and {len(arguments)} more"
            raise OutsideSubsetError(what, definition_of(method))
        return f"{function}({', '.join(['me', *arguments])})"

    def _refuse_hooks(self) -> None:
        for name in (*_HOOKS, *REPLACED * self.is_stepped):
            base = SteppedProtocol if name in REPLACED else Protocol
            if getattr(self.protocol, name, None) is not getattr(base, name, None):
                what = f"overriding {name} is outside its subset of Python"
                raise OutsideSubsetError(what, site_of(self.protocol, methods=[name]))
        for name in (*_KEPT, *["round"] * self.has_rounds, *["tree"] * self.is_stepped):
            if _is_computed(self.member(name)):
                what = f"a property or method named `{name}` is outside its subset of Python"
                raise OutsideSubsetError(what, site_of(self.protocol, mentioning=name))

    def _write_entry_point(self) -> None:
        calls = {at.ROUND: self._call("on_round", [])} if self.has_rounds else {}
        for number, kind in enumerate(self.kinds):
            count = len(self._values_of(kind))
            self.most_values = max(self.most_values, count)
            values = [f"load(message, {at.VALUES + place})" for place in range(count)]
            calls[number] = self._call(f"on_{kind}", ["port", *values])
        lines = [f"    if kind == {number}: return {call}" for number, call in calls.items()]
        lines.append(f"    return {self._call('on_start', [])}")
        self.define("handle", ["me", "kind", "port", "message"], lines)
