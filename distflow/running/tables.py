"""Parses TOML with helpful errors, and checks the keys and types of its tables."""

import re
import sys
import tomllib
import unicodedata
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

from distflow.support import limits
from distflow.support.errors import InputError, quoted, unknown
from distflow.support.options import of_kind

# tomllib takes time and memory in proportion to the square of a dotted key's length.
_LONG_DOTTED_KEY = re.compile(rf"(?:^|[{{,])(?:[^.=,{{\n#]++\.){{{limits.NESTING}}}", re.MULTILINE)
Schema = Mapping[str, tuple[type, ...]]


def parse_toml(content: str) -> dict[str, Any]:
    """Parse TOML, with decimals kept exact. Raise InputError for anything that cannot be read."""
    if _LONG_DOTTED_KEY.search(content):
        raise InputError(f"a key is nested more than {limits.NESTING} deep")
    try:
        return tomllib.loads(content, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}; {_hint(content, str(error))}") from None
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except InvalidOperation:
        raise InputError("a number's exponent is too large") from None
    except ValueError:
        raise InputError(f"a number has more than {sys.get_int_max_str_digits()} digits") from None


def _hint(content: str, message: str) -> str:
    """Suggest the cause of a TOML error, from the line at which the parser stopped."""
    place = re.search(r"at line (\d+), column (\d+)", message)
    if place is None:
        return "the file may be cut off"
    line = content.split("\n")[int(place[1]) - 1]
    rest = line[int(place[2]) - 1 :]
    if rest and not rest[0].isascii():
        return f"there is a {unicodedata.name(rest[0], 'strange character').lower()} there"
    if "\\" in line and '"' in line:
        return "write a path with forward slashes, or in single quotes"
    return f"the line is {quoted(line)}"


def check_table(table: Mapping[str, Any], schema: Schema) -> None:
    """Raise InputError if a table has a key that the schema lacks, or a value of the wrong type."""
    for key, value in table.items():
        if key not in schema:
            raise unknown("key", key, schema)
        of_kind(key, value, *schema[key])


def vertex_name(value: object) -> str:
    """Return the name of a vertex that a scenario gives as a string or a whole number."""
    if type(value) not in (str, int) or value == "":
        raise InputError(f"a vertex is named by a string or a whole number, not {quoted(value)}")
    return str(value)
