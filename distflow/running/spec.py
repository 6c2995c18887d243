"""The spec of one run, which can be written as a command line or as a scenario."""

import os
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import attrs

from distflow.formats.vertex_values import VERTEX_TABLES, as_pairs
from distflow.graph.network import Network, Recipe
from distflow.running.settings import OPPOSITES, RUN_OPTIONS, Settings
from distflow.running.sources import EdgeList, build_network
from distflow.support.files import printable, warning_if_unwritten, writing
from distflow.support.options import as_words, flag_for
from distflow.usercode.loading import OwnCode

SCENARIO_FORMAT = 1
# tomli-w puts every item on a line of its own, but an arc is easier to read on one line.
_INNER_LIST = re.compile(r"\[\n( {8}.*?),\n {4}\]", re.DOTALL)


@attrs.frozen(eq=False, slots=False)
class RunSpec:
    """Everything that decides one run: its network, its settings, and what is expected of it."""

    #: A network, or the `[network]` table of a family's member, which is built where it runs.
    source: Network | Mapping[str, Any]
    settings: Settings = attrs.Factory(Settings)
    #: The run options that the caller set, which a search must not vary.
    given: frozenset[str] = attrs.field(default=frozenset(), kw_only=True)
    title: str | None = attrs.field(default=None, kw_only=True)
    #: A scenario's `[expect]`, and the mode and synchronizer for which it was written.
    expected: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)
    written_for: Settings | None = attrs.field(default=None, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    #: The files that were read, which no output may replace.
    files: tuple[Path, ...] = attrs.field(default=(), kw_only=True)

    @cached_property
    def network(self) -> Network:
        """The run's network, which for a family's member is built when it is first needed."""
        source = self.source
        return source if isinstance(source, Network) else build_network(source)

    def under(self, settings: Settings) -> Self:
        """Return a spec with other settings, which shares this one's network."""
        return attrs.evolve(self, source=self.network, settings=settings)

    def updated(self, **options: Any) -> Self:
        """Return a spec in which these run options are checked and replaced."""
        return self.under(self.settings.updated(**options))

    def command(self) -> str:
        """Return a command line that repeats the run, or a Python call if an input has no file."""
        settings, recipe = self.settings, self.network.origin.recipe
        options = {
            option.key: getattr(settings, option.key)
            for option in sorted(RUN_OPTIONS.values(), key=lambda each: not each.always_replayed)
            if option.always_replayed or getattr(settings, option.key) != option.default
            if settings.value_in_effect(option.key) is not None
        }
        own = {key: code for key, code in settings.own_code().items() if key in options}
        options["protocol"] = settings.protocol.name
        options |= {key: f"{c.path}:{c.name_in_file}" for key, c in own.items() if c.path}
        objects = [key for key, code in own.items() if not code.path]
        family = recipe and recipe.options.get("family")
        if recipe is None or objects or (isinstance(family, OwnCode) and not family.path):
            pairs = (f"{k}={v if k in objects else repr(v)}" for k, v in options.items())
            return f"distflow.run(network, {', '.join(pairs)})"
        flags = as_flags({RUN_OPTIONS[key].flag or key: value for key, value in options.items()})
        return shlex.join(["distflow", "run", *network_arguments(recipe), *flags])

    def write(
        self, path: Path, title: str, comment: str, *command: str, **tables: Any
    ) -> str | None:
        """Write it as a scenario, and return the command line that runs that file.

        `command` is a verb and its flags, by default "run". If the file cannot be written, warn
        and return None.
        """
        import tomli_w

        run = attrs.asdict(self.settings, recurse=False)
        run |= {"protocol": self.settings.protocol.name, "engine": "trio"}
        verb, *flags = command or ["run"]
        in_files = {
            key: f"{relative_to(path, code.path)}:{code.name_in_file}"
            for key, code in self.settings.own_code().items()
            if code.path
        }
        if in_files and "--allow-code" not in flags:
            flags.append("--allow-code")
        document = {
            "format": SCENARIO_FORMAT,
            "title": title,
            "network": _without_empty(EdgeList.of(self.network).table()),
            "run": _without_empty(run | in_files),
            "expect": self.expected,
            **tables,
        }
        with warning_if_unwritten():
            with writing(path) as stream:
                stream.writelines(f"# {printable(line)}\n" for line in comment.split("\n"))
                stream.write(_INNER_LIST.sub(_on_one_line, tomli_w.dumps(_without_empty(document))))
            return shlex.join(["distflow", verb, str(path), *flags])
        # The name may have been reserved by an empty file.
        if path.is_file() and not path.stat().st_size:
            path.unlink()
        return None


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """Write options as the words of a command line."""
    flags = []
    for key, value in options.items():
        if isinstance(value, bool):
            flags.append(flag_for(key if value else OPPOSITES.get(key, f"no_{key}")))
        elif isinstance(value, Mapping | tuple | list):
            flags += [part for word in as_words(value) for part in (flag_for(key), word)]
        elif value is not None:
            flags += [flag_for(key), str(value)]
    return flags


def network_arguments(recipe: Recipe) -> list[str]:
    """Return the words of a command line that read or generate a network again."""
    options = {"network_seed" if k == "seed" else k: v for k, v in recipe.options.items()}
    options |= {key: as_pairs(options[key]) for key in VERTEX_TABLES if key in options}
    if isinstance(family := options.get("family"), OwnCode):
        options["family"] = f"{family.path}:{family.name_in_file}"
    elif isinstance((recipe.table or {}).get("family"), OwnCode):
        options["allow_code"] = True
    return as_flags(options) if recipe.file is None else [recipe.file, *as_flags(options)]


def relative_to(scenario: Path, file: str) -> str:
    """Return the path by which a scenario, wherever it is run from, can name a file."""
    file = os.path.abspath(file)
    # On Windows there is no relative path to another drive.
    with suppress(ValueError):
        file = os.path.relpath(file, scenario.absolute().parent)
    return Path(file).as_posix()


def _on_one_line(match: re.Match[str]) -> str:
    """Rewrite a TOML list that has one item on each line as a single line."""
    items = (line.strip() for line in match[1].split(",\n"))
    return f"[{', '.join(items)}]"


def _without_empty(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table without the keys whose values are None or empty."""
    return {key: value for key, value in table.items() if value not in (None, {}, ())}
