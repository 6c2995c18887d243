"""Lets a user's file import the modules beside it, as a script can.

Two folders may each have a `helper.py`, and one run may use both, so no folder goes on `sys.path`.
Each becomes a package with a private name instead. Its modules run with their own `__import__`,
which turns `import helper` into an import from that package.
"""

import builtins
import hashlib
import linecache
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from distflow.usercode.sources import FOLDER_PREFIX, full_name


def package_for(folder: str) -> str:
    """Return the name of the package that holds a folder's modules, and make it if need be."""
    name = FOLDER_PREFIX + hashlib.sha256(folder.encode(errors="replace")).hexdigest()[:12]
    if name not in sys.modules:
        spec = ModuleSpec(name, None, is_package=True)
        spec.submodule_search_locations = [folder]
        sys.modules[name] = module_from_spec(spec)
    if _Finder not in sys.meta_path:
        # Just before Python's own, so that a worker still runs the text that it was sent.
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)
    return name


def forget_if_edited(folder: str) -> bool:
    """Unload a folder's modules if any differs from its file, and say whether one did."""
    package = package_for(folder)
    loaded = [name for name in [*sys.modules] if name.startswith(f"{package}.")]
    files = (Path(vars(sys.modules[name]).get("__file__") or "") for name in loaded)
    is_edited = any(
        "".join(linecache.getlines(str(file))) != decode_source(file.read_bytes())
        for file in files
        if file.suffix == ".py" and file.exists()
    )
    for name in [package, *loaded] if is_edited else ():
        del sys.modules[name]
    return is_edited


def run_in(module: ModuleType, path: str, code: str) -> None:
    """Run the code of a user's file as the body of a module."""
    # A worker has no file from which to quote a line.
    linecache.cache[path] = (len(code), None, code.splitlines(keepends=True), path)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
    exec(compile(code, path, "exec"), vars(module))


def _import(
    name: str,
    globals: Mapping[str, Any] | None = None,
    locals: Mapping[str, Any] | None = None,
    fromlist: Sequence[str] = (),
    level: int = 0,
) -> ModuleType:
    """Do what `__import__` does, but look in the importing module's folder first."""
    package = (globals or {}).get("__package__") or ""
    if not level and full_name(name, package) != name:
        globals, level = {"__package__": package.partition(".")[0]}, 1
    return __import__(name, globals, locals, fromlist, level)


class _Loader(SourceFileLoader):
    """Runs a module of a user's folder with `run_in`, so that it can import its neighbours."""

    def exec_module(self, module: ModuleType) -> None:
        run_in(module, self.path, decode_source(self.get_data(self.path)))


class _Finder:
    """Finds a folder's modules where Python would, and has `run_in` run those written in Python."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> Any:
        """Find a module of a user's folder, and give it our loader. Return None for any other."""
        spec = PathFinder.find_spec(name, path) if name.startswith(FOLDER_PREFIX) else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec
