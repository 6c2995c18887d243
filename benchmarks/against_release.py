"""Time ordinary protocols on the direct engine, beside the same runs in release 665ac0d.

Apart from the engine, every option has its default. Each run has a process of its own, the two
versions take turns, and their counts must be equal. The exit status is 1 if a target is missed.
"""

import argparse
import cProfile
import importlib
import io
import json
import os
import pstats
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import zlib
from pathlib import Path

HERE = Path(__file__).resolve().parent
RELEASE = "665ac0d"
#: A file and a class in it, a family, and its n in a full run and in a quick one.
#: A full run takes the release about six seconds.
OURS = [
    ("everyday_protocols.py:Colouring", "random", 60_000, 3000),
    ("everyday_protocols.py:DistanceVector", "grid", 400, 150),
    ("everyday_protocols.py:Median", "grid", 3500, 300),
]
FURTHER = [
    ("apsp.py:Pipelined", "grid", 700, 200),
    ("gap.py:Gap", "grid", 450, 100),
    ("hs.py:HS", "ring", 40_000, 3000),
    ("ricart.py:RicartAgrawala", "complete", 600, 250),
    ("sssp.py:BellmanFord", "grid", 5000, 1000),
]
COUNTS = ("messages", "rounds", "time", "bits", "words", "outputs", "stages", "busiest_link")


def run_once(protocol, family, n, is_profiled):
    """This runs in the child, which has one version or the other on its path."""
    import distflow
    from distflow.graph.families import generate

    # Imports and compiled code load before the timer starts.
    distflow.run(generate("grid", 20), engine="compiled")
    options = {"protocol": class_in(protocol), "engine": "direct"}
    distflow.run(generate(family, 20), **options)
    network, profile = generate(family, n, 1), cProfile.Profile(builtins=False)
    began = time.process_time()
    if is_profiled:
        profile.enable()
    result = distflow.run(network, **options)
    profile.disable()
    seconds = time.process_time() - began
    assert result.ok
    return {
        "home": str(Path(distflow.__file__).resolve().parents[1]),
        "seconds": seconds,
        "messages": result.messages["total"],
        "counts": {name: zlib.crc32(repr(getattr(result, name)).encode()) for name in COUNTS},
        "share": own_share(profile, protocol) if is_profiled else None,
    }


def class_in(protocol):
    path, _, name = protocol.rpartition(":")
    sys.path.insert(0, str(Path(path).parent))
    found = getattr(importlib.import_module(Path(path).stem), name)
    if name != "Gap":
        return found

    class Gap(found):
        """The release refuses a gathered set that is larger than Goldberg's `control` messages."""

        @classmethod
        def message_bits(cls, n, total_capacity):
            sizes = super().message_bits(n, total_capacity)
            return {kind: bits for kind, bits in sizes.items() if kind != "control"}

    return Gap


def own_share(profile, protocol):
    """The time in the protocol's file and in Goldberg's, with the built-ins that they call."""
    stats, homes = pstats.Stats(profile), (protocol.rpartition(":")[0], "goldberg.py")
    own = (row[2] for (file, _, _), row in stats.stats.items() if file.endswith(homes))
    return sum(own) / stats.total_tt


def in_own_process(home, *arguments):
    command = [sys.executable, __file__, "--child", json.dumps(arguments)]
    environment = os.environ | {"PYTHONPATH": str(home)}
    sample = json.loads(subprocess.check_output(command, env=environment))
    assert sample["home"] == str(home), f"distflow came from {sample['home']}, not from {home}"
    return sample


def unpack_release(folder):
    packed = subprocess.check_output(["git", "archive", RELEASE, "distflow"], cwd=HERE.parent)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    return Path(folder)


def race(release, protocol, family, n, repeats):
    """Print one row, and return how many times as fast this version is."""
    homes = [release.resolve(), HERE.parent] * repeats
    samples = [in_own_process(home, protocol, family, n, False) for home in homes]
    for name in COUNTS:
        assert len({each["counts"][name] for each in samples}) == 1, f"{protocol}: {name} differ"
    then, now = (statistics.median(each["seconds"] for each in samples[at::2]) for at in (0, 1))
    share = in_own_process(HERE.parent, protocol, family, n, True)["share"]
    name, messages = protocol.rpartition(":")[2], samples[0]["messages"]
    print(
        f"{name:16}{family:10}{n:8,}{messages:13,}{then:9.2f}{now:8.2f}{then / now:7.2f}"
        f"{share:11.0%}",
        flush=True,
    )
    return then / now


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="where it is unpacked; by default, ask git")
    files = ", ".join(name.partition(":")[0] for name, *_ in FURTHER)
    parser.add_argument("--protocols", type=Path, help=f"a folder with five more: {files}")
    parser.add_argument("--quick", action="store_true", help="small networks, once, no verdict")
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        print(json.dumps(run_once(*arguments.child)))
        return
    cases = [(HERE, *case) for case in OURS]
    if arguments.protocols:
        cases += [(arguments.protocols.resolve(), *case) for case in FURTHER]
    print(f"{'':26}{'n':>8}{'messages':>13}{'release':>9}{'now':>8}{'ratio':>7}{'own share':>11}")
    with tempfile.TemporaryDirectory() as unpacked:
        release = arguments.release or unpack_release(unpacked)
        ratios = [
            race(release, str(folder / name), family, *((few, 1) if arguments.quick else (n, 3)))
            for folder, name, family, n, few in cases
        ]
    print("Times are CPU seconds. The share is the protocol's own code, in a run under cProfile.")
    verdicts = []
    for what, measured, target in [
        (f"geometric mean of {len(ratios)}", statistics.geometric_mean(ratios), 2.5),
        ("least ratio", min(ratios), 1),
    ]:
        verdicts.append(
            "not judged" if arguments.quick else "met" if measured >= target else "MISSED"
        )
        print(f"{what}: {measured:.2f} (target at least {target}) {verdicts[-1]}")
    sys.exit(1 if "MISSED" in verdicts else 0)


if __name__ == "__main__":
    main()
