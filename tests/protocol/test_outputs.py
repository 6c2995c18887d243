"""Outputs are compared by value, and written readably."""

import datetime
import enum
import ipaddress
import json
import math
import pathlib
import threading
import uuid
from collections import Counter, OrderedDict, namedtuple
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

import distflow
from distflow.support.json_lines import jsonable
from distflow.usercode.values import text_of_value

Colour = enum.Enum("Colour", "RED BLUE")
Pair = namedtuple("Pair", "one other")


class Slotted:
    __slots__ = ("number",)

    def __init__(self, number):
        self.number = number


class Private:
    def __init__(self, held):
        self._held = held


def looped():
    made = [1]
    made.append(made)
    return made


def groups_of_equal_values():
    twice = [1]
    return [
        [1, 1.0, True, Fraction(1), Decimal(1), np.int32(1)],
        [0.1],
        [Fraction(1, 10), Decimal("0.10")],
        ["1/10"],
        ["1"],
        [b"1"],
        [[49]],
        [1 << 20_000],
        [hex(1 << 20_000)],
        [math.inf, np.float64("inf")],
        ["inf"],
        [None],
        [(1, 9), Pair(1, 9)],
        [[1, 9]],
        [{1, 9}, {9, 1}, frozenset({1, 9})],
        [{1: 2, 3: 4}, {3: 4, 1: 2}, Counter({3: 4, 1: 2})],
        [{"1": 2, "3": 4}],
        [OrderedDict(a=1, b=2)],
        [OrderedDict(b=2, a=1)],
        [[twice, twice], [[1], [1]]],
        [looped(), looped()],
        [Colour.RED],
        [Colour.BLUE],
        ["Colour.RED"],
        [ipaddress.ip_address("10.0.0.1"), ipaddress.ip_address("10.0.0.0") + 1],
        [ipaddress.ip_address("10.0.0.2")],
        ["10.0.0.1"],
        [datetime.date(2000, 1, 1)],
        [datetime.date(2000, 1, 2)],
        [Slotted(1), Slotted(1)],
        [Slotted(2)],
        [Private({"a", "b"}), Private({"b", "a"})],
        [Private({"a"})],
        [np.arange(3), np.array([0, 1, 2])],
        [np.arange(4)],
    ]


def test_values_share_a_text_just_when_they_are_equal():
    texts = [{*map(text_of_value, group)} for group in groups_of_equal_values()]
    assert [each for each in texts if len(each) > 1] == []
    assert [one for one, other in combinations(texts, 2) if one == other] == []


def test_an_output_that_is_too_deep_to_compare_is_refused():
    deep = []
    for _ in range(5000):
        deep = [deep]
    with pytest.raises(distflow.InputError, match="nested too deeply"):
        text_of_value(deep)


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (ipaddress.ip_address("10.0.0.1"), "10.0.0.1"),
        (datetime.date(2000, 1, 2), "2000-01-02"),
        (pathlib.PurePosixPath("a/b"), "a/b"),
        (uuid.UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        (Slotted(3), {"number": 3}),
        (Private({2, 1}), {"_held": [1, 2]}),
        (threading.Lock(), "<lock>"),
    ],
)
def test_an_object_without_public_attributes_is_written_readably(value, written):
    assert jsonable(value) == written


class FirstHeard(distflow.EventProtocol):
    ends_when_quiet, first = True, None

    def on_start(self):
        self.send_all("hello", self.vertex.id)

    def on_hello(self, port, sender):
        if self.first is None:
            self.first = sender

    def output(self):
        return ipaddress.ip_address("10.0.0.1") + self.first


TRIANGLE = [(0, 1), (1, 2), (2, 0)]


def test_a_search_tells_addresses_apart_and_a_run_keeps_them():
    assert distflow.explore(TRIANGLE, protocol=FirstHeard, exhaustive=True).outcomes == 8
    result = distflow.run(TRIANGLE, protocol=FirstHeard)
    assert json.loads(result.to_json())["outputs"] == {
        str(v): str(x) for v, x in result.outputs.items()
    }
