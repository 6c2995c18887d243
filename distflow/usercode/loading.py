"""Loads the user's code that an option names, which is an object or a name in a Python file."""

import hashlib
import importlib.util
import re
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from distflow.support.errors import InputError, located, quoted, unknown
from distflow.usercode.blame import sites_passed_by
from distflow.usercode.folders import forget_if_edited, package_for, run_in
from distflow.usercode.sources import without_folders

_IN_A_FILE = re.compile(r"(?!\s*slow:).*\.py(?::\w*)?", re.IGNORECASE | re.DOTALL)
_modules: dict[tuple[str, str, str], ModuleType] = {}
#: If set, it is given each file's path and code before that runs, and may raise InputError.
before_import: ContextVar[Callable[[str, str], None] | None] = ContextVar("trial", default=None)


class OwnCode(str):
    """A user's class or function as an option's value. As a string, it is that code's name.

    It carries the text of its file, if it has one, so that another machine can run it.
    """

    given: Any = None
    path: str | None = None
    code: str | None = None
    #: The file's folder in full, which holds the modules that it may import.
    folder = ""

    @classmethod
    def of(cls, given: Any) -> Self:
        """Wrap a class or function that was given as an object."""
        made = cls(getattr(given, "__name__", type(given).__name__))
        made.given = given
        return made

    @classmethod
    def in_file(cls, wanted: str, folder: Path = Path()) -> Self:
        """Read `file.py:NAME`, relative to `folder`, and run it to find any error early."""
        file_name, _, name = wanted.rpartition(":")
        if not file_name or not name.isidentifier():
            raise InputError(f"name it as path/to/file.py:NAME, not {quoted(wanted)}")
        made = cls(wanted)
        made.path = str(folder / file_name)
        with located(made.path):
            made.code, made.folder = read_file(Path(made.path))
            made.load()
        return made

    @property
    def name_in_file(self) -> str:
        """The NAME of `file.py:NAME`."""
        return self.rpartition(":")[2]

    def load(self, afresh: bool = False) -> Any:
        """Return the object. With `afresh` its file runs again, which resets its state."""
        if self.path is None or self.code is None:
            return self.given
        members = vars((_executed if afresh else module_of)(self.path, self.code, self.folder))
        if self.name_in_file not in members:
            raise unknown("name", self.name_in_file, (k for k in members if callable(members[k])))
        return members[self.name_in_file]


def own_code(value: object, folder: Path = Path()) -> OwnCode | None:
    """Turn an option's value into `OwnCode`, or return None if it names something built in."""
    if isinstance(value, OwnCode):
        return value
    if is_in_a_file(value):
        return OwnCode.in_file(str(value), folder)
    return OwnCode.of(value) if callable(value) else None


def is_in_a_file(value: object) -> bool:
    """Say whether an option's value has the form `file.py` or `file.py:NAME`."""
    return isinstance(value, str) and bool(_IN_A_FILE.fullmatch(value))


def read_file(path: Path) -> tuple[str, str]:
    """Return a Python file's code and its folder. Edited modules there will be loaded again."""
    try:
        if forget_if_edited(folder := str(path.resolve().parent)):
            _modules.clear()
        return importlib.util.decode_source(path.read_bytes()), folder
    except FileNotFoundError:
        raise InputError("no such file") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except (SyntaxError, ValueError, LookupError) as error:
        raise InputError(f"cannot be read as Python source: {error}") from None


def module_of(path: str, code: str, folder: str = "") -> ModuleType:
    """Return the module that a file's code makes. It runs once, until `forget_modules`."""
    if (key := (path, code, folder or str(Path(path).resolve().parent))) not in _modules:
        if trial := before_import.get():
            trial(path, code)
        _modules[key] = _executed(*key)
    return _modules[key]


def forget_modules(imported: Iterable[str]) -> None:
    """Make the user's files, and the modules with these names, run again when next needed."""
    _modules.clear()
    for name in imported:
        sys.modules.pop(name, None)


def _executed(path: str, code: str, folder: str) -> ModuleType:
    """Run a file's code as a new module. Any error in it becomes an `InputError` with its line."""
    digest = hashlib.sha256((folder + path + code).encode(errors="replace")).hexdigest()
    module = ModuleType(f"_distflow_protocol_{digest[:12]}")
    module.__file__, module.__package__ = path, package_for(folder)
    # Dataclasses look a class's module up.
    sys.modules[module.__name__] = module
    try:
        run_in(module, path, code)
    except SyntaxError as error:
        place = "" if error.filename == path else f"{error.filename}, "
        raise InputError(f"{place}line {error.lineno}: {error.msg}") from None
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        lines = [line for file, line in sites_passed_by(error) if file == path]
        place = f"line {lines[-1]}: " if lines else ""
        raise InputError(without_folders(f"{place}{type(error).__name__}: {error}")) from None
    return module
