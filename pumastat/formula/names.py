"""Column names inside formula code.

A name that Python cannot read is replaced by a harmless identifier before anything parses it, so
no text from the data is ever evaluated. (formulaic's own handling of backticks confuses names that
begin alike, and draws on NumPy's global random state.)
"""

import keyword
import re

from pumastat.formula.carets import as_written

_STRING_OR_BACKTICKS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_ALIAS = re.compile(r"\b_name_((?:[0-9a-f]{2})*)_\b")


def alias(name: str) -> str:
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain and not _ALIAS.fullmatch(name) else f"_name_{name.encode().hex()}_"


def unalias(identifier: str) -> str:
    match = _ALIAS.fullmatch(identifier)
    return bytes.fromhex(match[1]).decode(errors="replace") if match else identifier


def hide_backticks(code: str) -> str:
    return _STRING_OR_BACKTICKS.sub(lambda match: match[1] or alias(match[2]), code)


def display(code: str) -> str:
    """Code as the user would write it. A lone name needs no backticks."""
    if _ALIAS.fullmatch(code):
        return unalias(code)
    return _ALIAS.sub(lambda match: f"`{unalias(match[0])}`", as_written(code))
