"""One small network in every format. Its flow from 1 to 4 is 3.5 if directed, and else 4."""

ARCS = [(1, 2, "2.5"), (1, 3, "2"), (3, 2, "1"), (2, 4, "1"), (2, 4, "0.5"), (3, 4, "2.5")]


def _each(template, separator="\n"):
    return separator.join(template.format(*arc) for arc in ARCS)


SAMPLES = {
    "dimacs": "c ours\np max 4 6\n" + _each("a {} {} {}") + "\n",
    "csv": "from,to,capacity\n" + _each("{},{},{}") + "\n",
    "tntp": "<NUMBER OF NODES> 4\n<FIRST THRU NODE> 1\n<NUMBER OF LINKS> 6\n<END OF METADATA>\n"
    + "~\tinit_node\tterm_node\tcapacity\tlength\t;\n"
    + _each("\t{}\t{}\t{}\tinf\t;")
    + "\n",
    "gml": "graph [\n directed 1\n"
    + "".join(f' node [ id {v} label "A &amp; {v // 3}" ]\n' for v in range(1, 5))
    + _each(" edge [ source {} target {} capacity {} ]")
    + "\n]\n",
    "node-link-json": '{"directed": true,\n"nodes": [{"id": 1}, {"id": 2}, {"id": 3}, {"id": 4}],\n'
    + '"links": ['
    + _each('{{"source": {}, "target": {}, "capacity": {}}}', ",\n")
    + "]}\n",
    "graphml": '<?xml version="1.0"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    + '<key id="d0" for="edge" attr.name="capacity" attr.type="integer"/>\n'
    + '<graph edgedefault="directed">\n'
    + "".join(f'<node id="{v}"/>\n' for v in range(1, 5))
    + _each('<edge source="{}" target="{}"><data key="d0">{}</data></edge>')
    + "\n</graph>\n</graphml>\n",
}
