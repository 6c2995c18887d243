"""Moves the vertices' attributes from their Python objects into rows of words, and back.

Lists are written back in place, so one that Python code also holds stays the same list. A move
each way also collects the garbage among the compiled lists.
"""

from collections.abc import Callable, Sequence
from itertools import chain, count, repeat
from operator import attrgetter, is_
from typing import Any

import numpy as np

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.layout import SCALARS, InexactError, Words, signed
from distflow.engines.compiled.program import Program
from distflow.engines.compiled.sources import OutsideSubsetError
from distflow.graph.topology import Array
from distflow.protocol.base import Protocol
from distflow.protocol.vertex import Coins
from distflow.usercode.blame import site_of

_MISSING = object()
#: In words. Memory that is never touched costs nothing.
_GARBAGE, _SPARE = 1 << 23, 1 << 24


def _if_there(get: Callable[[Any], Any], vertex: Protocol) -> Any:
    try:
        return get(vertex)
    except Exception:
        # If the code does read it, the direct engine says what is wrong.
        return _MISSING


class State:
    def __init__(self, program: Program, vertices: Sequence[Protocol], machine: Array) -> None:
        self._program, self._vertices, self._machine = program, vertices, machine
        self.words = Words(program.words.texts)
        self.rows = np.zeros((len(vertices), max(program.columns.values()) + 1), np.int64)
        self._heap = np.zeros(0, np.int64)
        self._cells: list[int] = []
        #: Each list or tuple by the place of its header, and that place and its owner by its id.
        self._objects: dict[int, Any] = {}
        self._places: dict[int, tuple[int, int]] = {}
        self._read: dict[str, Array] = {}

    def read(self) -> None:
        program = self._program
        self._refuse_own_machinery()
        if not all(holds() for holds in program.assumptions):
            raise InexactError("a global changed during the run")
        self._cells, self._objects, self._places = [], {}, {}
        for path, column in program.columns.items():
            self.rows[:, column] = self._column(path)
        stages = self.rows[:, at.STAGE]
        if stages.min() < 0 or stages.max() >= at.STAGES:
            raise InexactError("a stage is out of range")
        self._lay_out_lists()
        self._read = {
            path: self.rows[:, column].copy()
            for path, column in program.columns.items()
            if path in program.written
        }

    def write(self) -> None:
        used = (self._machine[at.HEAP] - self._heap.ctypes.data) // at.WORD
        heap = self._heap[:used].data
        for place, items in list(self._objects.items()):
            if type(items) is list:
                items[:] = self._items(heap, place)
        for path, before in self._read.items():
            owner, _, name = path.rpartition(".")
            words = self.rows[:, self._program.columns[path]]
            changed = np.flatnonzero(words != before)
            distinct, which = np.unique(words[changed], return_inverse=True)
            values = [self._value(heap, word) for word in distinct.tolist()]
            for index, place in zip(changed.tolist(), which.tolist(), strict=True):
                vertex = self._vertices[index]
                setattr(getattr(vertex, owner) if owner else vertex, name, values[place])

    def _refuse_own_machinery(self) -> None:
        program = self._program
        own = {name for name in program.methods if self._any_has_its_own(name)}
        if any(vertex.ports != range(vertex.vertex.degree) for vertex in self._vertices):
            own.add("ports")
        if "random._key" in program.columns and {type(v.random) for v in self._vertices} != {Coins}:
            own.add("random")
        for name in sorted(own):
            what = f"setting `self.{name}` is outside its subset of Python"
            raise OutsideSubsetError(what, site_of(program.protocol, mentioning=name))

    def _any_has_its_own(self, name: str) -> bool:
        # Not by `vars`, which would build a dictionary for each vertex.
        method = getattr(self._program.protocol, name)
        is_bound = hasattr(getattr(self._vertices[0], name), "__self__")
        try:
            found = map(attrgetter(name + ".__func__" * is_bound), self._vertices)
            return not all(map(is_, found, repeat(method)))
        except AttributeError:
            return True

    def _column(self, path: str) -> list[int]:
        stem, _, name = path.partition(".")
        get: Callable[[Any], Any] = attrgetter(path)
        if stem == "params":
            get = lambda vertex: vertex.params[name]  # noqa: E731
        if stem == "random":
            return [signed(get(vertex)) for vertex in self._vertices]
        try:
            values = list(map(get, self._vertices))
        except Exception:
            values = [_if_there(get, vertex) for vertex in self._vertices]
        kinds = set(map(type, values))
        if path == "halted" and kinds != {bool}:
            raise InexactError("halted is neither True nor False")
        if kinds.issubset(SCALARS):
            return self.words.words(values)
        if kinds in ({list}, {tuple}) and (words := self._own_flat_lists(values)):
            return words
        return [self._word(value, path, owner) for owner, value in enumerate(values)]

    def _own_flat_lists(self, lists: list[Any]) -> list[int] | None:
        """What `_word` does, for a whole column, if each list holds scalars and has one name."""
        items, ids = list(chain.from_iterable(lists)), list(map(id, lists))
        is_shared = len(set(ids)) < len(ids) or not self._places.keys().isdisjoint(ids)
        if is_shared or not set(map(type, items)).issubset(SCALARS):
            return None
        lengths = np.array(list(map(len, lists)))
        starts = np.cumsum(lengths + at.HEADER) - lengths - at.HEADER
        places = starts + len(self._cells)
        cells = np.empty(len(items) + at.HEADER * len(lists), np.int64)
        cells[starts + at.LENGTH] = cells[starts + at.ROOM] = lengths
        cells[starts + at.ITEMS] = places + at.HEADER
        cells[starts + at.FROZEN] = type(lists[0]) is tuple
        headers_before = np.repeat(np.arange(1, len(lists) + 1), lengths)
        cells[np.arange(len(items)) + at.HEADER * headers_before] = self.words.words(items)
        self._cells += cells.tolist()
        self._places.update(zip(ids, zip(places.tolist(), count()), strict=True))
        self._objects.update(zip(places.tolist(), lists, strict=True))
        words: list[int] = (places + at.LISTS).tolist()
        return words

    def _word(self, value: Any, path: str, owner: int) -> int:
        kind = type(value)
        if kind in SCALARS:
            return self.words.word(value)
        if value is _MISSING or getattr(value, "__func__", None) is Protocol.state:
            return at.UNSET
        if kind is not list and kind is not tuple:
            raise self._refusal(path, f"holds a {kind.__name__}, which")
        if id(value) in self._places:
            place, first_owner = self._places[id(value)]
            is_flat = kind is tuple and all(type(each) in SCALARS for each in value)
            if first_owner != owner and not is_flat:
                raise self._refusal(path, "holds a list that vertices share, which")
            return at.LISTS + place
        cells, place = self._cells, len(self._cells)
        self._places[id(value)], self._objects[place] = (place, owner), value
        first = place + at.HEADER
        cells += [len(value), len(value), first, kind is tuple, *[0] * len(value)]
        cells[first : first + len(value)] = [
            each
            if type(each) is int and -at.INTS <= each < at.INTS
            else self._word(each, path, owner)
            for each in value
        ]
        return at.LISTS + place

    def _refusal(self, path: str, what: str) -> OutsideSubsetError:
        text = f"`self.{path}` {what} is outside its subset of Python"
        return OutsideSubsetError(text, self._program.first_named.get(path))

    def _lay_out_lists(self) -> None:
        """Until now, lists were known by their places. From here on they have addresses."""
        used = len(self._cells)
        full = 2 * used + _GARBAGE
        size = full + _SPARE + 8 * int(self.rows[:, at.DEGREE].sum() + len(self.rows))
        if len(self._heap) < size:
            self._heap = np.empty(size, np.int64)
        base, cells = self._heap.ctypes.data, self._heap[:used]
        cells[:] = self._cells
        self._cells = []
        plain = [column for path, column in self._program.columns.items() if path != "random._key"]
        for words in (cells, *(self.rows[:, column] for column in plain)):
            lists = (words >= at.LISTS) & (words < at.FLOATS)
            words[lists] = (words[lists] - at.LISTS) * at.WORD + base + at.LISTS
        items = np.array(list(self._objects), np.int64) + at.ITEMS
        cells[items] = cells[items] * at.WORD + base
        for register, place in ((at.HEAP, used), (at.HEAP_FULL, full), (at.HEAP_END, size)):
            self._machine[register] = base + at.WORD * place
        self._base = base

    def _value(self, heap: memoryview, word: int) -> Any:
        if not at.LISTS <= word < at.FLOATS:
            return self.words.value(word)
        place = (word - at.LISTS - self._base) // at.WORD
        if place not in self._objects:
            self._objects[place] = []
            self._objects[place] += self._items(heap, place)
        return self._objects[place]

    def _items(self, heap: memoryview, place: int) -> list[Any]:
        first = (heap[place + at.ITEMS] - self._base) // at.WORD
        words, low, high = heap[first : first + heap[place + at.LENGTH]], -at.INTS, at.INTS
        return [word if low <= word < high else self._value(heap, word) for word in words]
