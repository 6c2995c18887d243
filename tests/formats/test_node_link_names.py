"""Node-link JSON whose links give the nodes' names."""

import json

import pytest

import distflow


def document(nodes, source, target):
    nodes = [node if isinstance(node, dict) else {"name": node} for node in nodes]
    return json.dumps({"nodes": nodes, "links": [{"source": source, "target": target}]})


@pytest.mark.parametrize(
    ("nodes", "link", "places"),
    [
        (["x", "y"], ("y", "x"), (1, 0)),
        ([1, 2], (2, 1), (1, 0)),
        ([{"id": 7, "name": "x"}, {"id": 8, "name": "y"}], ("y", "x"), (1, 0)),
        ([{"id": 1, "name": 2}, {"id": 2, "name": 1}], (2, 1), (1, 0)),
    ],
)
def test_links_find_their_nodes(read, nodes, link, places):
    network = read(document(nodes, *link))
    assert (*network.tails, *network.heads) == places


@pytest.mark.parametrize(
    ("nodes", "link", "by_name", "by_place"),
    [
        ([0, 2, 1], (0, 1), (0, 2), (0, 1)),
        (["1", "2", "3"], ("1", "2"), (0, 1), (1, 2)),
        (["1", "2", "3"], (1, 2), (0, 1), (1, 2)),
    ],
)
def test_links_that_fit_names_and_places_need_a_choice(read, nodes, link, by_name, by_place):
    with pytest.raises(distflow.InputError, match=r"--assume by-name .* --assume by-place"):
        read(document(nodes, *link))
    for reading, places in {"by-name": by_name, "by-place": by_place}.items():
        network = read(document(nodes, *link), assume=reading)
        assert (*network.tails, *network.heads) == places


def test_a_wrong_or_repeated_name_is_refused(read):
    with pytest.raises(distflow.InputError, match="unknown vertex 'z'"):
        read(document(["x", "y"], "x", "z"))
    with pytest.raises(distflow.InputError, match="two nodes are named 'x'"):
        read(document([{"id": 1, "name": "x"}, {"id": 2, "name": "x"}], "x", "x"))
