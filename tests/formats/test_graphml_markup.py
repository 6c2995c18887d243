"""Other vocabularies inside GraphML's <data>."""

import pytest
from samples import SAMPLES

import distflow

GRAPHML = SAMPLES["graphml"].replace(
    "<graphml ", '<graphml xmlns:x="urn:x" xmlns:y="http://www.yworks.com/xml/graphml" '
)


def with_data(*parts):
    data = "".join(f'<data key="k{at}">{part}</data>' for at, part in enumerate(parts))
    return GRAPHML.replace("0.5</data>", f"0.5</data>{data}")


@pytest.mark.parametrize(
    "markup",
    [
        '<x:graph><x:node id="9"/><x:edge source="1" target="4"/></x:graph>',
        "<x:key/><x:hyperedge/><x:data>7</x:data>",
        '<graph xmlns="urn:other"><node id="1"/><edge/></graph>',
        '<x:copy><edge source="1" target="4"/></x:copy>',
    ],
)
def test_foreign_elements_are_not_graphml(read, markup):
    network, plain = read(with_data(markup)), read(GRAPHML)
    assert (network.names, network.capacities) == (plain.names, plain.capacities)


@pytest.mark.parametrize("value", ["<x:value>7</x:value>", "7<x:unit>Mb</x:unit>"])
def test_a_capacity_among_markup_does_not_fall_to_the_default(read, value):
    assert read(GRAPHML.replace("0.5", value), default_capacity=1).capacities[4] == 7


def test_yed_edge_labels(read):
    def capacities(*labels):
        drawn = "".join(f"<y:EdgeLabel>{label}<y:LabelModel/></y:EdgeLabel>" for label in labels)
        return read(with_data(f"<y:Edge>{drawn}</y:Edge>"), capacity="label")

    assert capacities("", " 7 ").capacities[3:] == (None, 7, None)
    with pytest.raises(distflow.InputError, match="--assume flow/capacity"):
        capacities("3/5")
    with pytest.raises(distflow.InputError, match="'3; 5' is not a number"):
        capacities("3", "5")
