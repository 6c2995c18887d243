"""What was recorded from release 049547d: `async def run`, the reduced search, and claims."""

from types import SimpleNamespace

import distflow

TINY, SMALL = "scenarios/two-routes.toml", "scenarios/late-push.toml"
WAYS = ("--mode sync", "--synchronizer alpha", "--synchronizer beta", "--synchronizer gamma")
BAD_LINKS = "--loss 0.3 --duplicate 0.2"

#: Each is recorded on the trio engine and on the direct engine.
RUNS = [
    *(f"{SMALL} --protocol own.py:{name} {way}" for name in ("Flood", "Greatest") for way in WAYS),
    *(f"{SMALL} --protocol own.py:{name}" for name in ("Echo", "Patient", "First", "Stuck")),
    f"{SMALL} --protocol own.py:Greatest --param rounds=2 --measure-state every-round",
    f"{SMALL} --protocol own.py:Greatest --mode sync --crash 2@4",
    f"{SMALL} --protocol own.py:Flood --loss 0.2 --resend",
    f"{SMALL} --protocol own.py:Echo --links fifo {BAD_LINKS} --resend",
    f"{SMALL} --protocol own.py:Echo --mode sync",
    f"{SMALL} --protocol own.py:Echo --crash 2@0.5",
    f"{SMALL} --protocol own.py:Patient {BAD_LINKS} --seed 3",
    f"{SMALL} --protocol own.py:First --links fifo --delay pareto",
    f"{TINY} --protocol own.py:Patient --down s-a@1..",
    "--family complete --n 4 --protocol own.py:BenOr --coin-seed 2",
    "--family complete --n 5 --protocol own.py:BenOr --crash 2@0.5 --delay exponential",
]
SEARCHES = [
    *(f"{TINY} --protocol own.py:{name}" for name in ("Echo", "Hasty", "Stuck", "Endless")),
    *(f"{TINY} --protocol own.py:Flood {way}" for way in WAYS[1:]),
    f"{TINY} --protocol own.py:Greatest --param rounds=1",
    f"{TINY} --protocol own.py:First",
    f"{TINY} --protocol own.py:Echo --losses 1",
    f"{TINY} --protocol own.py:Echo --crashes 1",
    f"{TINY} --protocol own.py:Echo --links fifo --max-in-flight 1",
    f"{TINY} --synchronizer beta",
    f"{TINY} --protocol ghs",
    "--family complete --n 4 --protocol echo",
    "--family ring --n 4 --protocol bellman-ford",
    "--family directed-ring --n 6 --protocol chang-roberts --ids random",
    "--family directed-ring --n 12 --protocol chang-roberts --ids descending --links fifo",
]
COMMANDS = [
    *(f"run {line} --engine {engine} --json" for line in RUNS for engine in ("trio", "direct")),
    *(f"explore {line} --exhaustive --json" for line in SEARCHES),
    f"compare {TINY} --protocol bfs --exhaustive --json",
    "claims claims.toml --allow-code --workers 1 --json",
    "claims scenarios/floodset.toml --workers 1 --json",
]
#: Each wrote the stored file of that name, which later versions must still open.
WRITERS = {
    "reduced.toml": f"explore {TINY} --protocol own.py:Hasty --exhaustive --out",
    "own-messages.toml": f"worst {TINY} --protocol own.py:First --maximize time --runs 16"
    " --workers 1 --out",
    "awaits.jsonl.gz": f"run {TINY} --protocol own.py:Patient --loss 0.3 --trace",
    "own-messages.jsonl.gz": f"run {TINY} --protocol own.py:First --trace",
}


def members_of(name):
    """The manual shows no member of a network."""
    exported = getattr(distflow, name)
    has_members = isinstance(exported, type) and exported is not distflow.Network
    return SimpleNamespace(**dict.fromkeys(dir(exported) if has_members else (), True))


#: Each takes the user's module.
CALLS = {
    "exports": lambda own: {name: members_of(name) for name in distflow.__all__},
    "exhaustive": lambda own: distflow.explore(TINY, protocol=own.Echo, exhaustive=True),
    "compare": lambda own: distflow.compare(
        TINY, protocol=own.Flood, exhaustive=True, synchronizers=["beta"]
    ),
    "claims": lambda own: distflow.claims("scenarios/floodset.toml", workers=1).ok,
}
#: Each takes the user's module, and gives the networks and the options of a stored sweep.
SWEEPS = {
    "sweep": lambda own: (
        [],
        {"family": "grid", "n": [6, 11], "protocol": ["goldberg", "own.py:Greatest"], "seeds": 2}
        | {"synchronizer": ["alpha", "gamma"], "vary": {"rounds": [1, 2]}},
    )
}
