"""The teacher's checks for Byzantine reliable broadcast, and a liar. They read only the history."""

from distflow import Check, EventProtocol

SENDER = 0
OPPOSITE = {"attack": "retreat", "retreat": "attack"}


class Reliable:
    def checks(self, run):
        honest = {vertex: [] for vertex in range(run.n) if vertex not in run.byzantine}
        for entry in run.history:
            if entry.kind == "deliver":
                honest[entry.vertex].append(entry.values)
        yield Check.at_most("deliveries of one vertex", max(map(len, honest.values())), 1)
        yield Check.equal("different deliveries", len({*map(tuple, honest.values())}), 1)
        if SENDER in honest:
            right = sum(each == [(run.inputs[SENDER],)] for each in honest.values())
            yield Check.equal("vertices that deliver the sender's input", right, len(honest))


def forged(value):
    """Swap "attack" and "retreat", wherever they stand in a value."""
    if type(value) in (tuple, frozenset):
        return type(value)(map(forged, value))
    return OPPOSITE.get(value, value)


class Forger(EventProtocol):
    """It passes on the first messages that it gets, three times over and with the other order.

    Twins only say what an honest vertex would. This tells other lies, in any protocol's words.
    """

    ends_when_quiet = True

    async def run(self):
        for _ in range(4):
            message = await self.receive()
            for _ in range(3):
                self.send_all(message.kind, *forged(message.values))
