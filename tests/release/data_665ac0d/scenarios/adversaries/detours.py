"""The schedule under which Bellman-Ford improves its last distance once for every route."""


def shortest_last(message):
    """The way into detour d1 takes 1/2, into d2 1/4, and so on. All else takes next to no time."""
    if message.receiver.startswith("d"):
        return 2 ** -int(message.receiver[1:])
    return 0.00001
