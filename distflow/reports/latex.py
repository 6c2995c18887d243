"""Tables that plain LaTeX can set, with no packages."""

from collections.abc import Sequence

from distflow.support.files import printable

_NAMED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_MATHEMATICS = {
    "α": r"\alpha",
    "β": r"\beta",
    "γ": r"\gamma",
    "²": "^2",
    "³": "^3",
    "·": r"{\cdot}",
}
_ESCAPES = str.maketrans(
    {special: f"\\{special}" for special in "&%$#_{}"}
    | {special: f"\\text{name}{{}}" for special, name in (_NAMED | {"|": "bar"}).items()}
    | {symbol: f"\\ensuremath{{{code}}}" for symbol, code in _MATHEMATICS.items()}
    # At the start of a row, the line break before would take these for its own argument.
    | {"[": "{[}", "*": "{*}"}
)


def latex_table(rows: Sequence[Sequence[str]], columns: str, caption: str) -> str:
    """The first row is the header, and the caption becomes a comment."""
    header, *body = (
        " & ".join(printable(cell).translate(_ESCAPES) for cell in row) + " \\\\\n" for row in rows
    )
    return (
        f"% {printable(caption)}.\n\\begin{{tabular}}{{{columns}}}\n\\hline\n"
        f"{header}\\hline\n{''.join(body)}\\hline\n\\end{{tabular}}\n"
    )
