"""Moves the vertices' attributes from their Python objects into rows of words, and back.

Containers are written back in place, so one that Python code also holds stays the same object. A
move each way also collects the garbage among the compiled containers.
"""

import operator
from collections.abc import Callable, Sequence
from itertools import chain, repeat
from operator import attrgetter, is_, itemgetter
from typing import Any

import numpy as np

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.layout import SCALARS, InexactError
from distflow.engines.compiled.program import COINS, Program, is_computed, outside_subset
from distflow.engines.compiled.stepped import FLAT_STEP, FlatStep
from distflow.protocol.base import Protocol
from distflow.protocol.chance import Coins
from distflow.protocol.vertex import coins_of
from distflow.usercode.blame import site_of

_MISSING = object()
#: In words. Memory that is never touched costs nothing.
_GARBAGE, _SPARE, _SPARE_A_PORT = 1 << 23, 1 << 24, 32
#: The owner of a container that cannot change.
_ANYONE = -1
#: What each entry of the journal does to a set.
_REPLAYED: dict[int, Callable[[Any, Any], Any]] = {
    at.UNION: operator.or_,
    at.INTERSECTION: operator.and_,
    at.DIFFERENCE: operator.sub,
    at.UNION + at.IN_PLACE: operator.ior,
    at.INTERSECTION + at.IN_PLACE: operator.iand,
    at.DIFFERENCE + at.IN_PLACE: operator.isub,
    at.INSERT: set.add,
    at.DISCARD: set.discard,
    at.UPDATE: set.update,
    at.CLEAR: lambda items, _: items.clear(),
    at.TO_SET: lambda items, _: set(items),
    at.TO_FROZENSET: lambda items, _: frozenset(items),
}


def _if_there(get: Callable[[Any], Any], owner: Any) -> Any:
    try:
        return get(owner)
    except Exception:
        # If the code does read it, the direct engine says what is wrong.
        return _MISSING


class State:
    def __init__(self, program: Program, vertices: Sequence[Protocol]) -> None:
        self._program, self._vertices, self._codec = program, vertices, program.codec
        memory = np.zeros(len(program.cells) + at.DRAFT + program.most_values, np.int64)
        self._cells, self.registers = np.split(memory, [len(program.cells)])
        self.rows = np.zeros((len(vertices), program.width), np.int64)
        self.rows[:, at.MACHINE] = self._machine = self.registers.ctypes.data
        self.steps = [FlatStep() for _ in vertices] if program.is_stepped else []
        self._assigned = np.empty(len(vertices) * len(program.assigned), np.int64)
        self._heap = np.zeros(0, np.int64)
        self._words: list[int] = []
        #: Each container by the place of its header, and that place and its owner by its id.
        self._objects: dict[int, Any] = {}
        self._places: dict[int, tuple[int, int]] = {}
        #: For the first part of each path, what it stands for at each vertex.
        self._owners: dict[str, Sequence[Any]] = {}

    def read(self) -> None:
        program = self._program
        self._words, self._objects, self._places = [], {}, {}
        stems = {path.partition(".")[0] if "." in path else "" for path in program.columns}
        self._owners = {stem: self._owners_of(stem) for stem in stems}
        self._refuse_own_machinery()
        for path, column in program.columns.items():
            with program.noting_blockers():
                self.rows[:, column] = self._column(path)
        if program.blockers:
            raise InexactError(min(what for what, _ in program.blockers))
        if not all(holds() for holds in program.assumptions):
            raise InexactError("a global changed during the run")
        stages = self.rows[:, at.STAGE]
        if stages.min() < 0 or stages.max() >= at.STAGES:
            raise InexactError("a stage is out of range")
        self._cells[::-1] = [self._encode(value, "", _ANYONE) for value in program.cells]
        self.rows[:, program.flag_columns] = 0
        self.registers[at.ASSIGNED] = self._assigned.ctypes.data
        self._lay_out_containers()

    def write(self) -> None:
        heap, objects = self._heap.data, self._objects
        held = list(objects.items())
        journal = iter(self._contents(heap, self._place(self.registers[at.JOURNAL])))
        for how, result, a, b in zip(*[journal] * 4, strict=True):
            outcome = _REPLAYED[how](self._decode(heap, a), self._decode(heap, b))
            objects.setdefault(self._place(result), outcome)
        for place, container in held:
            if type(container) is list:
                container[:] = self._items(heap, place)
            elif type(container) is dict:
                self._refill(container, self._items(heap, place))
        count = (self.registers[at.ASSIGNED] - self._assigned.ctypes.data) // at.WORD
        places = (self._assigned[:count] - self.rows.ctypes.data) // at.WORD
        distinct, which = np.unique(self.rows.ravel()[places], return_inverse=True)
        values = [self._decode(heap, word) for word in distinct.tolist()]
        targets = {}
        for path in self._program.assigned:
            stem, _, name = path.rpartition(".")
            targets[self._program.columns[path]] = self._owners[stem], name, stem == "random"
        vertices, columns = np.divmod(places, self._program.width)
        for vertex, column, value in zip(vertices.data, columns.data, which.data, strict=True):
            owners, name, is_coins = targets[column]
            setattr(owners[vertex], name, values[value])
            if is_coins:
                self._vertices[vertex].random = owners[vertex]

    def _owners_of(self, stem: str) -> Sequence[Any]:
        if stem == "random":
            # Reading `vertex.random` would give coins to a vertex that never draws.
            made = self._owners.get(stem) or [coins_of(v.vertex) for v in self._vertices]
            return [vars(v).get(stem, own) for v, own in zip(self._vertices, made, strict=True)]
        if stem == FLAT_STEP:
            return self.steps
        return list(map(attrgetter(stem), self._vertices)) if stem else self._vertices

    def _refuse_own_machinery(self) -> None:
        program = self._program
        own = {name for name in program.methods if self._any_has_its_own(name)}
        differs = any(vertex.ports != range(vertex.vertex.degree) for vertex in self._vertices)
        if differs and not is_computed(program.member("ports")):
            own.add("ports")
        if any(type(coins) is not Coins for coins in self._owners.get("random", ())):
            own.add("random")
        for name in own:
            site = site_of(program.protocol, mentioning=name)
            program.block(outside_subset(f"setting `self.{name}`", site))

    def _any_has_its_own(self, name: str) -> bool:
        # Not by `vars`, which would build a dictionary for each vertex.
        method = getattr(self._program.protocol, name)
        is_bound = hasattr(getattr(self._vertices[0], name), "__self__")
        try:
            found = map(attrgetter(f"{name}.__func__" if is_bound else name), self._vertices)
            return not all(map(is_, found, repeat(method)))
        except AttributeError:
            return True

    def _column(self, path: str) -> list[int]:
        stem, name = path.split(".", 1) if "." in path else ("", path)
        get, owners = (itemgetter if stem == "params" else attrgetter)(name), self._owners[stem]
        if stem == "random":
            return [at.signed(getattr(coins, name, 0)) for coins in owners]
        try:
            values = list(map(get, owners))
        except Exception:
            values = [_if_there(get, owner) for owner in owners]
        kinds = set(map(type, values))
        if path == "halted" and kinds != {bool}:
            raise InexactError("halted is neither True nor False")
        if kinds.issubset(SCALARS):
            return list(map(self._codec.encode, values))
        return [self._encode(value, path, owner) for owner, value in enumerate(values)]

    def _encode(self, value: Any, path: str, owner: int) -> int:
        kind = type(value)
        if kind in SCALARS:
            return self._codec.encode(value)
        if value is _MISSING or getattr(value, "__func__", None) is Protocol.state:
            return at.UNSET
        if kind not in at.TYPES:
            raise self._blocker(path, f"holds a {kind.__name__}, which")
        if id(value) in self._places:
            place, first_owner = self._places[id(value)]
            if first_owner not in (owner, _ANYONE):
                raise self._blocker(path, f"holds a {kind.__name__} that vertices share, which")
            return at.CONTAINERS + place
        words, place, items = self._words, len(self._words), value
        self._places[id(value)] = place, _ANYONE if at.is_constant(value) else owner
        self._objects[place] = value
        header = [self._machine, len(value), len(value), place + at.HEADER, at.TYPES.index(kind)]
        if kind not in (list, tuple):
            # With no room, a table gets its index when it is first searched.
            items = [*chain(*(value.items() if kind is dict else zip(value, repeat(None))))]
            header[at.ROOM], header[at.ITEMS] = 0, place + at.TABLE_HEADER
            header += [len(value), 0]
        words += header + [0] * len(items)
        first, end = header[at.ITEMS], len(words)
        words[first:end] = [
            each
            if type(each) is int and -at.INTS <= each < at.INTS
            else self._encode(each, path, owner)
            for each in items
        ]
        return at.CONTAINERS + place

    def _blocker(self, path: str, what: str) -> Exception:
        name = "a step's value" if path.startswith(FLAT_STEP) else f"`self.{path}`"
        return outside_subset(f"{name} {what}", self._program.first_named.get(path))

    def _lay_out_containers(self) -> None:
        """Until now, they were known by their places. From here on they have addresses."""
        journal = self._encode([], "", _ANYONE) - at.CONTAINERS
        used = len(self._words)
        full = 2 * used + _GARBAGE
        size = full + _SPARE + _SPARE_A_PORT * int(self.rows[:, at.DEGREE].sum() + len(self.rows))
        if len(self._heap) < size:
            self._heap = np.empty(size, np.int64)
        base, heap = self._heap.ctypes.data, self._heap[:used]
        heap[:], self._words = self._words, []
        plain = [column for path, column in self._program.columns.items() if path not in COINS]
        for words in (heap, self._cells, *(self.rows[:, column] for column in plain)):
            chosen = (words >= at.CONTAINERS) & (words < at.FLOATS)
            words[chosen] = (words[chosen] - at.CONTAINERS) * at.WORD + base + at.CONTAINERS
        items = np.array(list(self._objects), np.int64) + at.ITEMS
        heap[items] = heap[items] * at.WORD + base
        for register, place in ((at.HEAP, used), (at.HEAP_FULL, full), (at.HEAP_END, size)):
            self.registers[register] = base + at.WORD * place
        self.registers[at.JOURNAL] = at.CONTAINERS + base + at.WORD * journal
        self._base = base
        del self._objects[journal]

    def _place(self, word: int) -> int:
        return int(word - at.CONTAINERS - self._base) // at.WORD

    def _decode(self, heap: memoryview, word: int) -> Any:
        if not at.CONTAINERS <= word < at.FLOATS:
            return self._codec.decode(word)
        place, objects = self._place(word), self._objects
        if place in objects:
            return objects[place]
        if heap[place + at.TYPE] == at.TUPLE:
            # It may hold a list that holds it, and then is there already.
            return objects.setdefault(place, tuple(self._items(heap, place)))
        if heap[place + at.TYPE] == at.DICT:
            self._refill(objects.setdefault(place, {}), self._items(heap, place))
        else:
            objects.setdefault(place, []).extend(self._items(heap, place))
        return objects[place]

    def _contents(self, heap: memoryview, place: int) -> Sequence[int]:
        first = (heap[place + at.ITEMS] - self._base) // at.WORD
        if heap[place + at.TYPE] != at.DICT:
            return heap[first : first + heap[place + at.LENGTH]]
        entries = range(first, first + 2 * heap[place + at.USED], 2)
        return [word for i in entries if heap[i + 1] != at.UNSET for word in heap[i : i + 2]]

    def _items(self, heap: memoryview, place: int) -> list[Any]:
        words, low, high = self._contents(heap, place), -at.INTS, at.INTS
        return [word if low <= word < high else self._decode(heap, word) for word in words]

    @staticmethod
    def _refill(table: dict[Any, Any], items: list[Any]) -> None:
        # Otherwise a loop over it in `steps()` would lose its place.
        if list(table) != items[::2]:
            table.clear()
        table.update(zip(items[::2], items[1::2], strict=True))
