"""The manual's commands and code run as they are written, at a smaller size where that is slow."""

import itertools
import re
import shlex
import shutil
from collections import defaultdict
from pathlib import Path

import pytest
from helpers import ROOT, SCENARIOS

import distflow
from distflow.api import functions
from distflow.engines.compiled import runs
from distflow.pool.tasks import Pool
from distflow.protocol.vertex import Vertex
from distflow.studies import batch

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
#: They install distflow or start a cluster, which .ci/run and the tests of sweeps do themselves.
OTHER_PROGRAMS = (".", "cd", "dask", "git", "pip", "pytest", "python", "python3")
#: Text that is only shown, and scripts for systems that a test does not have.
NOT_RUN = ("text", "json", "powershell")
SMALL_SIZES, MOST_SEEDS, MOST_RUNS = (9, 17, 27), 2, 32


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def commands_in(language, code):
    """Each command of distflow as its arguments, with the comment and the output shown for it."""
    code = code.replace("\\\n", " ")
    entries = re.split(r"^\$ ", code, flags=re.MULTILINE)[1:]
    for entry in entries if language == "console" else code.splitlines():
        line, _, shown = entry.partition("\n")
        line, _, comment = f" {line}".partition(" # ")
        for program, *arguments in filter(None, map(shlex.split, line.split("&&"))):
            name = Path(program).name or program
            assert name in ("distflow", *OTHER_PROGRAMS), f"no test runs {line}"
            if name == "distflow":
                yield arguments, comment, shown


def smaller(arguments, text):
    """The command at a size that a test can afford, on the page with this text."""
    command, given = arguments[0], dict(itertools.pairwise(arguments))
    changes = {"--scheduler": None}
    sizes = [int(size) for size in given.get("--n", "0").split(",")]
    if max(sizes) > (8 if command == "worst" else 36):
        fewer = [6] if command == "worst" else SMALL_SIZES[-len(sizes) :]
        changes["--n"] = ",".join(map(str, fewer))
    if command == "sweep" and arguments[1].startswith("example:") and "--n" not in given:
        changes["--n"] = "9"
    if int(given.get("--seeds", 0)) > MOST_SEEDS:
        changes["--seeds"] = str(MOST_SEEDS)
    if command in ("explore", "worst") and "--exhaustive" not in arguments:
        changes["--runs"] = str(min(int(given.get("--runs", MOST_RUNS)), MOST_RUNS))
    if command == "worst":
        changes["--workers"] = "1"
    arguments = arguments.copy()
    for flag, value in changes.items():
        place = arguments.index(flag) if flag in arguments else len(arguments)
        arguments[place : place + 2] = [] if value is None else [flag, value]
    if command == "sweep" and "--no-plots" not in arguments and not pictures_in(arguments, text):
        arguments.append("--no-plots")
    return arguments


def pictures_in(arguments, text):
    """The pictures that the page says are in this command's folder."""
    folder = dict(itertools.pairwise(arguments)).get("--out")
    return re.findall(rf"`({re.escape(folder)}/[\w.-]+\.(?:png|svg|pdf))`", text) if folder else []


def statuses(arguments, comment, shown):
    """A command that does not exit with 0 says so in a comment, or shows its failure."""
    if stated := re.search(r"exits with (\d+)", comment):
        return [int(stated[1])]
    if re.search(r"^(FAILED|error:)", shown, re.MULTILINE):
        return [1, 2]
    return [0]


def run_command(cli, text, arguments, comment, shown):
    redirected = None
    if ">" in arguments:
        *arguments, _, redirected = arguments
    actual = smaller(arguments, text)
    outcome = cli("", *actual)
    assert outcome.exit_code in statuses(arguments, comment, shown), f"{actual}\n{outcome.output}"
    if redirected:
        Path(redirected).write_text(outcome.stdout, "utf-8")
    assert [name for name in pictures_in(arguments, text) if not Path(name).exists()] == []
    if actual == arguments:
        printed = " ".join(outcome.output.split())
        pieces = (" ".join(piece.split()) for piece in re.split(r"\n|…|\.\.\.", shown))
        assert [piece for piece in pieces if piece not in printed] == [], outcome.output


def write_files(page):
    """A block with a file's name is that file, or its next part."""
    files = defaultdict(str)
    for _, name, code in blocks(page):
        files[name] += code + "\n"
    for name in filter(None, files):
        Path(name).write_text(files[name], "utf-8")


def touch(figure, destination, **options):
    if isinstance(destination, str | Path):
        Path(destination).touch()


def give_up(text):
    raise runs.InexactError("the manual's tests compile no protocol")


@pytest.fixture
def as_a_reader(cli, monkeypatch):
    """In a clone, with the files of every page, and without what takes longest: starting
    workers, rendering figures, and compiling a protocol once it has been translated."""
    shutil.copytree(SCENARIOS, "scenarios")
    for page in PAGES:
        write_files(page)
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", touch)
    monkeypatch.setattr(runs, "_compile", give_up)
    read = functions.read_claims

    def one_of_the_papers(file, options, only):
        return read(file, options, only or (["pulses"] if file == functions.PAPER else []))

    monkeypatch.setattr(functions, "read_claims", one_of_the_papers)


@pytest.mark.slow
@pytest.mark.usefixtures("as_a_reader")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_runs(page, cli):
    text, written, commands = page.read_text("utf-8"), defaultdict(str), 0
    for language, file_name, code in blocks(page):
        if file_name:
            written[file_name] += code + "\n"
            Path(file_name).write_text(written[file_name], "utf-8")
        elif language == "python":
            exec(code, {})
        elif language == "toml":
            assert cli("run -", stdin=code).exit_code == 0
        elif language in ("sh", "console"):
            for command in commands_in(language, code):
                run_command(cli, text, *command)
                commands += 1
        else:
            assert language in NOT_RUN or "#SBATCH" in code, f"no test runs a {language!r} block"
    # A block that the pattern misses, such as an indented one, must not go unnoticed.
    assert len(re.findall(r"^\s*```", text, re.MULTILINE)) == 2 * len(blocks(page))
    assert commands or not re.search(r"^(\$ | {4})distflow ", text, re.MULTILINE)


@pytest.mark.usefixtures("as_a_reader")
def test_the_tutorials_protocol_fails_without_rounds_as_it_says(cli):
    Path("hasty.py").write_text(Path("flood.py").read_text().replace("Round", "Event"))
    outcome = cli("explore --family grid --n 27 --protocol hasty.py:Flood --runs 20")
    assert "'farthest vertex' fails" in outcome.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert slugs.count(anchor) == 1, f"{target}#{anchor}"


def test_the_manual_names_all_that_a_variant_of_goldberg_can_use():
    manual = (ROOT / "docs" / "protocols.md").read_text("utf-8")
    vertex = distflow.Goldberg(Vertex(0, 0))
    public = [name for name in dir(vertex) if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"`(self\.)?{name}\b", manual)] == []
