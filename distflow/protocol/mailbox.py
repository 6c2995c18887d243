"""The messages that wait for a vertex's `receive`."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from types import NoneType
from typing import Any, NamedTuple, TypeAlias


class Message(NamedTuple):
    """A message as `receive` and `next_round` give it."""

    #: None for a timer.
    port: int | None
    kind: str
    values: tuple[Any, ...]


#: Up to this length, going through the messages is quicker than keeping an index.
_MOST_TO_SCAN = 32
#: A message's port and kind.
_WORDS_OF_A_HEADER = 2
#: Whether a call of `receive` names kinds, and whether it names a port.
_Query: TypeAlias = tuple[bool, bool]
#: By kind and port, the numbers of such messages in order. None stands for any kind or port.
_Index: TypeAlias = defaultdict[tuple[str | None, int | None], OrderedDict[int, None]]


class Mailbox:
    """Keeps messages in order of arrival, and finds the oldest of a kind or port in constant time.

    Once it has been long, it has an index for each form of query that the vertex has made.
    """

    __slots__ = ("_arrivals", "_indexes", "_messages", "other_messages", "plain_words")

    def __init__(self, messages: Iterable[Message] = ()) -> None:
        self._messages: dict[int, Message] = {}
        self._arrivals = 0
        self._indexes: dict[_Query, _Index] = {}
        #: The words of the messages whose values take one each, and the others by number. With
        #: these, a vertex's memory is measured without going through a long mailbox each time.
        self.plain_words = 0
        self.other_messages: dict[int, Message] = {}
        for message in messages:
            self.add(message)

    def __iter__(self) -> Iterator[Message]:
        return iter(self._messages.values())

    def __reduce__(self) -> tuple[Any, ...]:
        """Give only the messages in order, so that a search merges mailboxes that hold the same."""
        return Mailbox, ((*self,),)

    def add(self, message: Message) -> None:
        """Keep a message until `take` asks for it."""
        self._messages[self._arrivals] = message
        if all(map(_takes_one_word, message.values)):
            self.plain_words += _WORDS_OF_A_HEADER + len(message.values)
        else:
            self.other_messages[self._arrivals] = message
        for query, index in self._indexes.items():
            index[_key(query, message)][self._arrivals] = None
        self._arrivals += 1

    def take(self, kinds: tuple[str, ...] | None, port: int | None) -> Message | None:
        """Remove and return the oldest message of one of these kinds from this port, if any."""
        if len(self._messages) <= _MOST_TO_SCAN and not self._indexes:
            for number, message in self._messages.items():
                if port in (None, message.port) and (kinds is None or message.kind in kinds):
                    return self._remove(number)
            return None
        if (query := (kinds is not None, port is not None)) not in self._indexes:
            index = self._indexes[query] = defaultdict(OrderedDict)
            for number, message in self._messages.items():
                index[_key(query, message)][number] = None
        index, wanted = self._indexes[query], (None,) if kinds is None else kinds
        oldest = [next(iter(queue)) for kind in wanted if (queue := index.get((kind, port)))]
        return self._remove(min(oldest)) if oldest else None

    def _remove(self, number: int) -> Message:
        message = self._messages.pop(number)
        if self.other_messages.pop(number, None) is None:
            self.plain_words -= _WORDS_OF_A_HEADER + len(message.values)
        for query, index in self._indexes.items():
            del index[key := _key(query, message)][number]
            if not index[key]:
                del index[key]
        return message


def _key(query: _Query, message: Message) -> tuple[str | None, int | None]:
    """Return a message's key in the index for one form of query."""
    return message.kind if query[0] else None, message.port if query[1] else None


def _takes_one_word(value: object) -> bool:
    """Say whether a value is a number or None that fits a word, which has at least 64 bits."""
    return (
        value.bit_length() <= 64 if type(value) is int else type(value) in (bool, float, NoneType)
    )
