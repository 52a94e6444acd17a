"""Fit a name from the data to each output format, so that it stays text."""

import re
import textwrap

_LATEX = str.maketrans(
    {
        **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        '"': r"\texttt{\char34}",
        # After the \\ that ends a row, these would be read as its options.
        "[": "{[}",
        "*": "{*}",
        "≤": r"$\le${}",
        "≥": r"$\ge${}",
    }
)
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]\d+)?|inf)")


def one_line(text: str) -> str:
    """Line breaks and control characters become spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


class _NameWrapper(textwrap.TextWrapper):
    wordsep_re = re.compile(r"(\s+|(?<=[_:,]))")


def wrap(name: str, width: int, indent: str = "") -> list[str]:
    """Lines that break at spaces, or after an underscore, a colon or a comma."""
    if len(name) <= width:
        return [name]
    return _NameWrapper(width, subsequent_indent=indent).wrap(name)


def for_latex(text: str) -> str:
    if text.startswith("-") and _NUMBER.fullmatch(text):
        return f"$-${text[1:]}"
    return re.sub("-(?=-)", "-{}", text.translate(_LATEX))


def for_csv(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    formula_like = text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if formula_like and not _NUMBER.fullmatch(text) else text


def for_matplotlib(text: str) -> str:
    """Two dollar signs would start mathtext."""
    return text.replace("$", r"\$")
