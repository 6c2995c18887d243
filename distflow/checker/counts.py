"""The counts of runs in a search. They are no part of a state, since many runs share one."""

from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from distflow.checker.live_nodes import Outgoing
from distflow.kernel.packets import PAYLOAD
from distflow.kernel.tally import UNSIZED, Tally
from distflow.protocol.base import Record

_Item = TypeVar("_Item")


class Numbered(list[_Item], Generic[_Item]):
    """A list that holds each item once."""

    def __init__(self) -> None:
        self._numbers: dict[object, int] = {}

    def number(self, item: _Item, key: object = None) -> int:
        """Return an item's place, adding it if it is new. Items are compared by any `key`."""
        number = self._numbers.setdefault(item if key is None else key, len(self))
        if number == len(self):
            self.append(item)
        return number

    def find(self, key: object) -> int | None:
        """Return the place of the item with this key, or None if it has not been added."""
        return self._numbers.get(key)


class Key(NamedTuple):
    """One thing that is counted: messages of a role, a protocol's counter, or rounds."""

    role: int
    stage: int = 0
    #: The kind of a payload message, or the counter's name.
    name: str = ""


RECORDED, ROUNDS = -1, Key(-2)
#: What one move counts, in order. Each amount is added, or else replaces any smaller total.
Change: TypeAlias = tuple[tuple[Key, int, bool], ...]
#: The number of the change, and of the total, that counts nothing.
NOTHING = 0


def added(total: dict[Key, int], change: Change) -> dict[Key, int]:
    """Add a move's change in the counts to a running total, in place, and return the total."""
    for key, amount, keeps_greatest in change:
        so_far = total.get(key, 0)
        total[key] = max(so_far, amount) if keeps_greatest else so_far + amount
    return total


class Counts:
    """Numbers each distinct change that a move makes, and each distinct total of changes."""

    def __init__(self) -> None:
        self.changes, self._totals = Numbered[Change](), Numbered[frozenset[tuple[Key, int]]]()
        self.changes.number(())
        self._totals.number(frozenset())
        self._added: dict[tuple[int, int], int] = {}

    def change(self, sent: Iterable[Outgoing], records: Iterable[Record], ends_round: bool) -> int:
        """Return the number of the change that some sends and records make."""
        change = [(ROUNDS, 1, False)] if ends_round else []
        for _, (role, _, _, kind, _, _), stage, _ in sent:
            change.append((Key(role, stage, kind) if role == PAYLOAD else Key(role), 1, False))
        change += ((Key(RECORDED, stage, name), *rest) for stage, name, *rest in records)  # type: ignore[misc]
        return self.changes.number((*change,))

    def add(self, total: int, change: int) -> int:
        """Return the number of a total after a change."""
        if change == NOTHING:
            return total
        if (total, change) not in self._added:
            self._added[total, change] = self.sum_of([change], total)
        return self._added[total, change]

    def sum_of(self, changes: Iterable[int], total: int = NOTHING) -> int:
        """Return the number of a total after several changes."""
        amounts = dict(self._totals[total])
        for change in changes:
            added(amounts, self.changes[change])
        return self._totals.number(frozenset(amounts.items()))

    def dependence_on_order(self) -> str | None:
        """Say why the changes met so far could add up differently in another order, if so."""
        ways: dict[Key, bool] = {}
        for key, _, keeps_greatest in (part for change in self.changes for part in change):
            if ways.setdefault(key, keeps_greatest) != keeps_greatest:
                return f"the counter {key.name!r} takes both record and record_max; use two"
        return None

    def tally(self, total: int) -> Tally:
        """Turn the total with this number into the `Tally` that an engine would have filled."""
        tally = Tally()
        for key, amount in self._totals[total]:
            if key == ROUNDS:
                tally.rounds = amount
            elif key.role == RECORDED:
                tally.counters[key.stage, key.name] = amount
            else:
                tally.by_role[key.role] += amount
                if key.role == PAYLOAD:
                    tally.sent[key.stage, key.name, UNSIZED] = amount
        return tally

    @property
    def bytes(self) -> int:
        """An estimate of the memory that its tables take."""
        return 1200 * len(self._totals) + 150 * len(self._added)
