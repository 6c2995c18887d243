"""Finds the user's own modules that some code imports, and the text that each has now."""

import dis
import importlib.util
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType

import attrs

#: How the name of a package that `folders` made begins.
FOLDER_PREFIX = "_distflow_folder_"
_RUNS_TEXT = {"eval", "exec", "__import__"}
_LOADS_BY_NAME = {
    "import_module",
    "resolve_name",
    "run_module",
    "run_path",
    "spec_from_file_location",
    "SourceFileLoader",
}
#: The flag of a class that was made at run time, and not written in C.
_HEAP_TYPE = 1 << 9


@attrs.frozen
class Source:
    """The file and the text of one of the user's modules."""

    #: None for a package without an `__init__.py`.
    path: str | None
    content: bytes = attrs.field(repr=False)
    #: Where a package's modules are. None for a plain module.
    folders: tuple[str, ...] | None

    @property
    def is_python(self) -> bool:
        """Whether the module is Python text, and not a compiled file."""
        return self.path is None or self.path.endswith(".py")


_IMPORT_NAME = dis.opmap["IMPORT_NAME"]


class Sources:
    """Collects the user's modules that some code imports, directly or through each other.

    It imports none of them, since an import may be late on purpose.
    """

    def __init__(self) -> None:
        self.found: dict[str, Source] = {}
        #: Why there may be more code than was found.
        self.warnings: set[str] = set()
        self._adopted: set[str] = set()

    def adopt_homes_of(self, code: object) -> None:
        """Count the packages that define a class or function as the user's, even if installed."""
        for definition in (code, *(code if isinstance(code, type) else type(code)).__mro__):
            home = getattr(definition, "__module__", None) or "builtins"
            if (package := home.partition(".")[0]) not in sys.stdlib_module_names:
                self._adopted.add(package)

    def is_own_class(self, kind: type) -> bool:
        """Say whether a class is the user's, and not a library's.

        One that `exec` or `type()` made may name a library as its module, and is still the user's.
        """
        home, outermost = sys.modules.get(kind.__module__), kind.__qualname__.split(".")[0]
        is_made = bool(kind.__flags__ & _HEAP_TYPE) and not hasattr(home, outermost)
        return is_made or not self.is_library(kind.__module__)

    def is_library(self, module: str) -> bool:
        """Say whether a module is Python's, distflow's or an installed package's."""
        package = module.partition(".")[0]
        if package == "__main__":
            return False
        spec = _spec_of(package)
        if package == "distflow" or (spec and spec.origin in ("built-in", "frozen")):
            return True
        if spec is None or package in self._adopted:
            return spec is None and package in sys.stdlib_module_names
        places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
        return bool(places) and all(map(_is_installed, places))

    def add_module(self, name: str) -> None:
        """Add a module of the user's, its parent packages and all that it imports."""
        if name in self.found or name == "__main__" or self.is_library(name):
            return
        if (spec := _spec_of(name)) is None:
            return
        folders = spec.submodule_search_locations
        try:
            content = Path(spec.origin).read_bytes() if spec.origin else b""
        except OSError:
            self.warnings.add(f"the module {name} cannot be read")
            return
        source = Source(spec.origin, content, None if folders is None else tuple(folders))
        self.found[name] = source
        if parent := name.rpartition(".")[0]:
            self.add_module(parent)
        if source.is_python:
            self.add_imports_in_text(content, name if folders is not None else parent)

    def add_imports_in_text(self, text: str | bytes, package: str) -> None:
        """Add the modules that some source text imports, as a module of `package`."""
        try:
            code = compile(text, "<source>", "exec", dont_inherit=True)
        except (SyntaxError, ValueError):
            # It imports nothing, and the run that imports it will report the fault.
            return
        self.add_imports(code, package)

    def add_imports(self, code: CodeType, package: str) -> None:
        """Add the modules that compiled code imports, and warn of any that it may load unseen."""
        names = {name for part in codes_in(code) for name in part.co_names}
        for name in (_RUNS_TEXT & set(global_names(code))) | (_LOADS_BY_NAME & names):
            self.warnings.add(f"it uses {name}")
        for module, members in imports_in(code, package):
            if _spec_of(module) is None and {"sys", "path"} <= names:
                self.warnings.add(f"it may change sys.path to import {module}")
            if module == "__main__":
                self.warnings.add("it uses the module __main__")
            self.add_module(module)
            if members == ("*",):
                members = getattr(sys.modules.get(module), "__all__", ())
            for member in members:
                self.add_module(f"{module}.{member}")


def global_names(code: CodeType) -> list[str]:
    """List the global variables that some code reads, in its nested functions too."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    steps = (step for part in codes_in(code) for step in dis.get_instructions(part))
    return sorted({step.argval for step in steps if step.opname in loads})


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and all that are nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def imports_in(code: CodeType, package: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield the full name of each module that code imports, with the names taken from it."""
    # Disassembling is slow, and every run looks at all of its code.
    for part in (each for each in codes_in(code) if _IMPORT_NAME in each.co_code[::2]):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME" and (package or not level.argval):
                try:
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                except ImportError:
                    continue
                yield name if level.argval else full_name(name, package), members.argval or ()


def full_name(imported: str, package: str) -> str:
    """Return the module that `import imported` means in a module of `package`.

    In a user's folder, that is the module beside it. A library's name keeps its meaning, and a
    file that Python finds anyway is not loaded a second time.
    """
    folder, first = package.partition(".")[0], imported.partition(".")[0]
    if not folder.startswith(FOLDER_PREFIX) or folder not in sys.modules:
        return imported
    if f"{folder}.{first}" not in sys.modules:
        if Sources().is_library(first) or not (
            beside := importlib.util.find_spec(f"{folder}.{first}")
        ):
            return imported
        # A folder without an `__init__.py` has no origin, and may hold only data.
        if (usual := _spec_of(first)) and (not beside.origin or _is_same_file(beside, usual)):
            return imported
    return f"{folder}.{imported}"


def without_folders(text: str) -> str:
    """Remove the private names of the user's folders from a module's name or a message."""
    return re.sub(rf"{FOLDER_PREFIX}\w+\.?", "", text)


def _is_same_file(one: ModuleSpec, other: ModuleSpec) -> bool:
    return Path(one.origin or "").resolve() == Path(other.origin or "").resolve()


def _spec_of(name: str) -> ModuleSpec | None:
    """Find where a module is, without importing it or its parents."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    parent, _, last = name.rpartition(".")
    if not parent:
        return importlib.util.find_spec(name) if name else None
    above = _spec_of(parent)
    folders = above.submodule_search_locations if above else None
    return PathFinder.find_spec(last, list(folders)) if folders else None


@cache
def _is_installed(path: str) -> bool:
    """Say whether a file lies in the standard library or among the installed packages."""
    homes = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    homes.append(str(Path(sys.base_prefix, "DLLs")))
    place = Path(path).resolve()
    return bool({"site-packages", "dist-packages"} & set(place.parts)) or any(
        place.is_relative_to(Path(home).resolve()) for home in (*homes, site.getusersitepackages())
    )
