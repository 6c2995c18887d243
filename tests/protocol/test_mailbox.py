"""`receive` finds the same message as a scan would, without the scan."""

import random

from distflow.protocol.coroutines import Routine
from distflow.protocol.mailbox import Mailbox, Message
from distflow.usercode.sizes import words_in
from distflow.usercode.walk import Fingerprinter

KINDS = [None, (), ("a",), ("b",), ("c", "a")]


def test_it_gives_the_oldest_match_and_its_fingerprint_shows_only_what_it_holds():
    draw, walk, mailbox, plain = random.Random(0), Fingerprinter(), Mailbox(), []
    for step in range(1500):
        if draw.random() < (0.7 if step < 500 else 0.3):
            plain.append(Message(draw.choice([None, 0, 1, 2]), draw.choice("abc"), (step,)))
            mailbox.add(plain[-1])
            continue
        kinds, port = draw.choice(KINDS), draw.choice([None, 0, 1, 3])
        matches = [
            m for m in plain if port in (None, m.port) and (kinds is None or m.kind in kinds)
        ]
        assert mailbox.take(kinds, port) == (matches[0] if matches else None)
        if matches:
            plain.remove(matches[0])
        if step % 100 == 0:
            assert walk.of(mailbox) == walk.of(Mailbox(plain))
            assert walk.of(mailbox) != walk.of(Mailbox([*plain, Message(0, "a", ())]))


def test_emptying_it_by_port_reads_each_message_a_few_times():
    reads = []

    class Counted(Message):
        port = property(lambda self: reads.append(1) or self[0])

    mailbox = Mailbox(Counted(port, "a", ()) for port in range(1000))
    assert all(mailbox.take(("a",), port) for port in reversed(range(1000)))
    assert len(reads) < 3000


def test_its_words_are_those_of_the_messages_that_wait():
    draw, routine = random.Random(0), Routine(None)
    values = [None, True, 0.5, -(2**64) + 1, 2**64, 2**200, "a long string", (), (1, (2, 3))]
    for _ in range(300):
        chosen = draw.choices(values, k=draw.randrange(4))
        routine.mailbox.add(Message(draw.choice([None, 0]), draw.choice("ab"), (*chosen,)))
        routine.mailbox.take(draw.choice([(), (), ("a",)]), None)
        assert words_in([routine], 64) == words_in(routine.mailbox, 64)
