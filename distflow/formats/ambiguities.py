"""Three ways in which a file, once read, may still mean another network.

Two names may be one vertex, a vertex may be a row and a column of totals, and two edges may be one
link. Each is refused until the user chooses a reading with --assume.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress

import attrs

from distflow.formats.quantities import looks_numeric
from distflow.formats.read_options import AmbiguityError, ReadOptions
from distflow.graph.network import Network, NetworkBuilder, as_seen
from distflow.support.amounts import Amount, to_weight
from distflow.support.errors import InputError, quoted

_ACCENT = re.compile("[\u0300-\u036f]")
#: Terminal colours, HTML, and the quotes or asterisks round a name.
_MARKUP = re.compile(r"\x1b\[[\d;]*+m|</?(?:b|i|em|strong|br)>|&nbsp;|^[\"'*]++(.+?)[\"'*]++$")
#: What Unicode does not decompose: struck letters, dashes, quotes, and Cyrillic look-alikes.
_TWINS = str.maketrans(
    "łøđ\u0131\u2010\u2013\u2014\u2018\u2019\u201c\u201d"
    "\u0430\u0432\u0435\u043a\u043c\u043d\u043e\u0440\u0441\u0442\u0445",
    "lodi---''\"\"abekmhopctx",
)
#: Between two digits a mark matters, and so do a sign and a prime.
_BETWEEN_WORDS = re.compile(r"(?<=[^\W\d_])[ _.,'/()-]++(?=\w)|(?<=\d)[ _.-]++(?=[^\W\d])")
_TOTALS = ("total", "totals", "grand total", "sum", "average", "avg", "mean")


def loosely(name: str) -> str:
    """What is left of a name without case, accents and punctuation, or a number's value."""
    if name.isdecimal():
        return name.lstrip("0") or "0"
    if not name.isascii():
        # Rows in UTF-8 that were appended to a Windows file have two letters for each accent.
        with suppress(UnicodeError):
            name = name.encode("cp1252").decode()
        name = (
            _ACCENT.sub("", unicodedata.normalize("NFKD", as_seen(name)))
            .casefold()
            .translate(_TWINS)
        )
    name = " ".join(_MARKUP.sub(r"\1", name.casefold()).split()).lstrip("'").rstrip(".)")
    if looks_numeric(name):
        with suppress(InputError):
            return str(to_weight(name.replace(",", ".")))
    return _BETWEEN_WORDS.sub("", name)


def is_listed_twice(arcs: Network | NetworkBuilder) -> bool:
    """Whether there are undirected links, and each is listed from both of its ends."""
    columns = zip(arcs.tails, arcs.heads, arcs.undirected, strict=True)
    links = {(tail, head) for tail, head, undirected in columns if undirected and tail != head}
    return bool(links) and all((head, tail) in links for tail, head in links)


@attrs.define
class Listing:
    """How a file lists its edges."""

    #: Where each edge is, such as line 7, and what tells it from a parallel one.
    places: list[int | str | None] = attrs.Factory(list)
    identities: list[tuple[str, ...]] = attrs.Factory(list)
    #: Whether the edges are mere rows, in which a repeat or a sum looks like any other edge.
    is_rows: bool = False
    #: Whether another column, or a comment between the rows, may explain why two of them differ.
    may_hold_versions: bool = False

    def place(self, arc: int) -> str:
        place = self.places[arc]
        return f"line {place}" if isinstance(place, int) else place or f"arc {arc + 1}"

    def with_names_settled(
        self, network: Network, options: ReadOptions, key: Callable[[str], str] = loosely
    ) -> Network:
        """Merge names that differ only in Unicode form, and ask about others with one `key`."""
        names, merged = network.names, dict[int, int]()
        exact, alike = dict[str, int](), dict[str, int]()
        for vertex, name in enumerate(names):
            twin = exact.setdefault(unicodedata.normalize("NFC", name), vertex)
            if twin == vertex and (twin := alike.setdefault(key(name), vertex)) != vertex:
                if not options.assumes("distinct-names") and not options.assumes("same-names"):
                    raise options.unsettled("same-names", self._lookalikes(network, twin, vertex))
                twin = twin if options.assumes("same-names") else vertex
            if twin != vertex:
                merged[vertex] = merged.get(twin, twin)
        if not merged:
            return network
        kept = [vertex for vertex in range(len(names)) if vertex not in merged]
        pairs = [f"{quoted(names[old])} as {quoted(names[new])}" for old, new in merged.items()]
        note = f"{len(pairs):,} names were read as earlier ones, such as {', '.join(pairs[:12])}."
        return network.renumbered(kept, merged).noting(note)

    def _lookalikes(self, network: Network, first: int, second: int) -> str:
        one, other = network.names[first], network.names[second]
        arcs = enumerate(zip(network.tails, network.heads, strict=True))
        place = next((f"{self.place(arc)}: " for arc, ends in arcs if second in ends), "")
        spelt = f" ({one[:40]!a} and {other[:40]!a})" if as_seen(one) == as_seen(other) else ""
        return f"{place}the names {quoted(one)} and {quoted(other)} look the same{spelt}"

    def with_edges_settled(self, network: Network, options: ReadOptions) -> Network:
        """Drop the totals and the repeats, if the user says that they are such."""
        totals, dropped = _totals(network) if self.is_rows else None, set[int]()
        if totals is not None:
            arcs = enumerate(zip(network.tails, network.heads, strict=True))
            sums, name = [arc for arc, ends in arcs if totals in ends], network.names[totals]
            cause = f"{self.place(sums[0])}: {quoted(name)} looks like totals, and not a vertex"
            if options.assumes("totals", cause):
                network, dropped = network.noting(f"{quoted(name)} was read as totals."), {*sums}
        repeats = {*self._repeats(network, options)} - dropped
        if repeats:
            network = network.noting(f"{len(repeats):,} edges repeat others, and were read once.")
        network = network.without_arcs(dropped | repeats) if dropped or repeats else network
        if dropped:
            return network.renumbered([v for v in range(len(network.names)) if v != totals])
        return network

    def _repeats(self, network: Network, options: ReadOptions) -> Iterator[int]:
        """The arcs that list an earlier arc's link again."""
        if not (self.is_rows or any(self.identities) or any(network.undirected)):
            return
        # Ids that merely number the rows must not hide that the whole file is doubled.
        has_ids, firsts = not is_listed_twice(network), dict[object, int]()
        capacities, weights = network.capacities, network.weights or network.capacities
        columns = network.tails, network.heads, network.undirected, self.identities
        for arc, (tail, head, undirected, identity) in enumerate(zip(*columns, strict=True)):
            ends = (head, tail) if undirected and head < tail else (tail, head)
            link, amounts = (
                (*ends, undirected, has_ids and identity),
                (capacities[arc], weights[arc]),
            )
            if tail == head or amounts[0] == 0 or (first := firsts.setdefault(link, arc)) == arc:
                continue
            firsts.setdefault((link, capacities[first], weights[first]), first)
            is_equal = (twin := firsts.setdefault((link, *amounts), arc)) != arc
            first = twin if is_equal else first
            is_doubtful = self.is_rows and (is_equal or self.may_hold_versions)
            is_doubtful |= bool(identity) and identity == self.identities[first]
            if options.assumes("parallel") or not (is_doubtful or network.tails[first] != tail):
                continue
            if is_equal and options.assumes("one-link"):
                yield arc
            # Without capacities nothing is added up, so the two readings agree.
            elif capacities[arc] is not None:
                raise self._repeated(network, first, arc, is_equal)

    def _repeated(self, network: Network, first: int, arc: int, is_equal: bool) -> InputError:
        tail, head = (quoted(network.names[end[arc]]) for end in (network.tails, network.heads))
        cause = f"{self.place(arc)}: the edge from {tail} to {head} repeats {self.place(first)}"
        other_way = "otherwise remove one, or read a part with --lines"
        if network.tails[first] != network.tails[arc]:
            cause += " from its other end, and both are undirected"
            other_way = "if each is one way of the link, give --directed, or say so in the file"
        if is_equal:
            return ReadOptions.unsettled("one-link", cause)
        return AmbiguityError(f"{cause}, but they differ; --assume parallel adds them; {other_way}")


def _totals(network: Network) -> int | None:
    """Find a vertex whose arcs hold each other vertex's sums, of its arcs out and of those in."""
    arcs = network.tails, network.heads, network.capacities
    # Only a vertex that nearly all the others point to can be one.
    others = len({*network.tails}) - 1
    suspects = {head for head, count in Counter(network.heads).items() if count >= others}
    if not suspects or None in network.capacities:
        return None
    # The word is enough, since a sum that was typed may be out of date.
    for vertex in suspects & {*network.tails}:
        if network.names[vertex].casefold() in _TOTALS:
            return vertex
    for near, far in (arcs[:2], arcs[1::-1]):
        rows: dict[int, list[tuple[int, Amount]]] = {}
        for end, other, amount in zip(near, far, network.capacities, strict=True):
            rows.setdefault(end, []).append((other, amount or 0))
        # A sum is half of all that its row holds. One that was rounded may be a little off.
        halves = Counter(
            other
            for end, row in rows.items()
            for whole in [sum(amount for _, amount in row)]
            for other, amount in row
            if other != end and 199 * whole <= 400 * amount <= 201 * whole
        )
        suspects = {v for v in suspects if v in rows and 0 < halves[v] == len(rows) - 1}
    # One unit split in two is no evidence: it takes a real sum, a grand total, or the word.
    degree = max(max(Counter(ends).values()) for ends in arcs[:2])
    for vertex in sorted(suspects, reverse=True):
        has_loop = (vertex, vertex) in zip(network.tails, network.heads, strict=True)
        if degree > 2 or has_loop or network.names[vertex].casefold() == "all":
            return vertex
    return None
