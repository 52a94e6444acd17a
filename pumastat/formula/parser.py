"""`y ~ core | auxiliary` → an outcome and two lists of terms, in the order written."""

import ast
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser import types as syntax
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types.ordered_set import OrderedSet

from pumastat.errors import AbsentColumnError, PumaError, examples, explained, suggest_column
from pumastat.formula.carets import parse_written
from pumastat.formula.names import alias, display, hide_backticks, unalias
from pumastat.tools import limits

_FORM = (
    "Write it as 'y ~ core terms | auxiliary terms': the core terms are always kept, and the "
    "auxiliary ones are averaged over. Fixed effects go in absorb=."
)
_MOST_PRODUCTS = 100_000  # pairs of terms in one step of an expansion
_INSTRUMENTS = "Write each endogenous term with its instruments, as in 'y ~ [d ~ z] + w | 1'."
_SLOPES = re.compile(r"(\w+)\[(\[?)([\w\s,]+)\]\]?")  # fixest's firm[x] and firm[[x, w]]
_STATA_PREFIX = re.compile(r"(i|ibn?|i?b(\d+)|c|[lfds]\d*)\.(.+)", re.IGNORECASE)
_STATA_INSTRUMENTS = re.compile(r"\(([\w ]+)=([\w ]+)\)")
_FLAGS = DefaultFormulaParser.FeatureFlags.ALL  # which adds [d ~ z]
_PARSER = DefaultFormulaParser(feature_flags=_FLAGS)
_PLAIN_PARSER = DefaultFormulaParser(include_intercept=False, feature_flags=_FLAGS)

Term = tuple[str, ...]  # the code of each factor; the intercept has none
Terms = tuple[Term, ...]


@dataclass(frozen=True)
class Formula:
    outcome: str
    core: tuple[Term, ...]
    auxiliary: tuple[Term, ...]
    has_bar: bool = True
    endogenous: tuple[Term, ...] = ()  # these are among the core terms
    instruments: tuple[Term, ...] = ()  # these are in neither list

    @property
    def terms(self) -> tuple[Term, ...]:
        """All that have design columns, in the order of those."""
        return (*self.core, *self.auxiliary, *self.instruments)

    @property
    def factors(self) -> list[str]:
        """The code of each, on the right side."""
        return list(dict.fromkeys(code for term in self.terms for code in term))


def term_name(term: Term) -> str:
    return ":".join(map(display, term)) or "Intercept"


@lru_cache(maxsize=64)
def parse_formula(text: str, columns: tuple[str, ...], reserved: frozenset[str]) -> Formula:
    """`.` stands for the `columns` that are not `reserved`, in the outcome, or across the bar."""
    with explained(f"The formula {text!r} cannot be read", _FORM):
        _check_tildes(text)
        _refuse_stata_operators(text)
        left, parts = _sides(_PARSER.get_ast(hide_backticks(text)), text)
        outcome = _factor(left, columns)
        endogenous, instruments = _brackets(parts, columns)
        # The w of [d + d:w ~ z + z:w] is a control, so `.` keeps it.
        codes = (outcome, *(term[0] for term in endogenous + instruments if len(term) == 1))
        taken = reserved.union(*(columns_in(code, columns) for code in codes))
        dot = [alias(column) for column in columns if column not in taken]
        sides = [_terms(_expand(part, columns, dot)) for part in parts]

    # The parser gives each side an intercept, so a side without one has removed it.
    intercept: list[Term] = [()] if all(() in side for side in sides) else []
    if len(sides) == 2 and () not in sides[0] and any(sides[1]) and _writes_one(text):
        raise PumaError(
            f"The intercept of {text!r} cannot be averaged over, as the terms after '|' are. "
            "Remove the 1 after '|'."
        )
    if len(sides) == 2 and not sides[1] and () in sides[0]:
        raise PumaError(
            f"The formula {text!r} could mean no intercept or no auxiliary terms (those after "
            "'|', which are averaged over). Write 'y ~ 0 + x | 1' for the first, and 'y ~ x | 1' "
            "for the second."
        )
    core, auxiliary = ([term for term in side if term] for side in [[], *sides][-2:])
    if len(parts) == 2:
        dotted = [any(_is_dot(node) for node in _walk(part)) for part in parts]
        core, auxiliary = _separate(core, auxiliary, dotted)
    if not (intercept or core or auxiliary):
        raise PumaError(f"The formula {text!r} has no terms. Add one, or keep the intercept.")
    formula = Formula(outcome, (*intercept, *core), tuple(auxiliary), len(parts) == 2)
    return _instrumented(formula, endogenous, instruments, columns) if endogenous else formula


def parse_term(text: str) -> frozenset[str] | None:
    """The factors of one term in any spacing or order, or None if it is not one term."""
    try:
        tree = _PLAIN_PARSER.get_ast(hide_backticks(text))
        nodes = list(_walk(tree))
        if all(node.operator.symbol == ":" for node in nodes if isinstance(node, syntax.ASTNode)):
            return frozenset(_code(node) for node in nodes if isinstance(node, syntax.Token))
    except Exception:  # the caller reports it, with the nearest real term
        pass
    return None


def columns_in(code: str, columns: Collection[str]) -> dict[str, str]:
    """The columns that code reads, each with its identifier. A called name is not a column."""
    if code.isidentifier() and unalias(code) in columns:
        return {unalias(code): code}
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    # Python folds look-alike letters in identifiers, such as the micro sign into mu.
    known = {unicodedata.normalize("NFKC", c): c for c in columns} | {c: c for c in columns}
    names = [node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called]
    return {known[unalias(name)]: name for name in names if unalias(name) in known}


def _check_tildes(text: str) -> None:
    """A second one belongs in square brackets, where fixest puts it after a bar."""
    depth, outside = 0, 0
    for token in tokenize(hide_backticks(text)):
        depth += {"[": 1, "]": -1}.get(token.token, 0) * (token.kind is token.Kind.CONTEXT)
        outside += token.kind is token.Kind.OPERATOR and token.token.startswith("~") and not depth
    if outside > 1:
        raise PumaError(
            f"The formula {text!r} has a second '~' outside square brackets, which is where "
            f"instruments go. {_from_fixest(text)}"
        )


def _refuse_stata_operators(text: str) -> None:
    tokens = tokenize(hide_backticks(text))
    operators = "".join(token.token for token in tokens if token.kind is token.Kind.OPERATOR)
    if "=" in operators and (match := _STATA_INSTRUMENTS.search(text)):
        treatments, instruments = (" + ".join(side.split()) for side in match.groups())
        raise PumaError(
            f"{match[0]} is Stata's form for instruments. Write [{treatments} ~ {instruments}] in "
            "its place."
        )
    if "#" in operators:
        raise PumaError(
            f"The formula {text!r} has Stata's '#', which is not an operator here. Write x:w for "
            "c.x#c.w, C(g) * x for i.g##c.x, and I(x^2) for c.x#c.x. A column whose name has a "
            "'#' goes inside `backticks`."
        )


def _from_fixest(text: str) -> str:
    """Our form of y ~ w | effects | d ~ z."""
    start, *effects = (part.strip() for part in text.split("|"))
    if not effects or not start.count("~") == effects[-1].count("~") == 1:
        return _INSTRUMENTS
    left, right = (side.strip() for side in start.split("~"))
    if (bracket := effects.pop()).startswith("(") and bracket.count("(") == 1:  # as in lfe
        bracket = bracket.strip("()")
    terms = f"[{bracket}]" + f" + {right}" * (right != "1")
    names = [name.strip().replace("^", ":") for part in effects for name in part.split("+")]
    absorb = f", with absorb={names!r}" * (names not in ([], ["0"]))
    return f"Write it as '{left} ~ {terms} | 1'{absorb}."


def _brackets(parts: list[Any], columns: tuple[str, ...]) -> tuple[Terms, Terms]:
    """The endogenous terms and the instruments, of every [d ~ z] together."""
    sides: tuple[list[Term], list[Term]] = [], []
    for node in (node for part in parts for node in _walk(part)):
        if _symbol(node) not in ("+", "-", None) and any(
            _symbol(inner) == "~" for side in node.args for inner in _walk(side)
        ):
            raise PumaError(
                "A bracket of instruments can only be added to the other terms. Put an "
                "interaction inside it, as in [d + d:w ~ z + z:w] + w."
            )
        for terms, side in zip(sides, node.args, strict=True) if _symbol(node) == "~" else ():
            if any(map(_is_dot, _walk(side))):
                raise PumaError(
                    "A bracket of instruments must name its terms, and cannot use '.'. "
                    f"{_INSTRUMENTS}"
                )
            if not (found := [term for term in _terms(_expand(side, columns, [])) if term]):
                raise PumaError(f"A bracket needs terms on both sides of its '~'. {_INSTRUMENTS}")
            terms += found
    endogenous, instruments = ({frozenset(t): t for t in terms} for terms in sides)
    if both := [term_name(endogenous[key]) for key in endogenous if key in instruments]:
        raise PumaError(
            f"{examples(both)} cannot be its own instrument. Put an exogenous term outside the "
            "brackets; d*w also brings in w, so write d + d:w inside them."
        )
    if made := [term_name(t) for key, t in instruments.items() if any(map(key.__gt__, endogenous))]:
        raise PumaError(
            f"The instrument {examples(made)} is an interaction with an endogenous term, so it is "
            "endogenous too. The instrument for d:w is usually z:w."
        )
    return tuple(endogenous.values()), tuple(instruments.values())


def _instrumented(
    formula: Formula, endogenous: Terms, instruments: Terms, columns: tuple[str, ...]
) -> Formula:
    """With its endogenous terms in the core, and no control listed as an instrument too."""

    def used(term: Term) -> set[str]:
        return {column for code in term for column in columns_in(code, columns)}

    inside, present = set(map(frozenset, endogenous)), set(map(frozenset, formula.terms))
    if removed := [term_name(term) for term in endogenous if frozenset(term) not in present]:
        raise PumaError(
            f"The formula subtracts the endogenous term {examples(removed)}. Take it out of its "
            "bracket instead."
        )
    endogenous = tuple(term for term in formula.terms if frozenset(term) in inside)
    controls = [term for term in formula.terms if term not in endogenous]
    for term in endogenous:
        if used(term) <= set().union(*map(used, controls)):
            others = [term_name(other) for other in controls if used(other) & used(term)]
            raise PumaError(
                f"{term_name(term)} is endogenous, but {examples(others)} outside the brackets is "
                "built from it, and would count as exogenous. Instrument every such term, as in "
                "[d + d:w ~ z + z:w] + w."
            )
    return replace(
        formula,
        core=tuple(term for term in formula.terms if term in formula.core + endogenous),
        auxiliary=tuple(term for term in formula.auxiliary if term not in endogenous),
        endogenous=endogenous,
        instruments=tuple(t for t in instruments if {*t} not in map(set, controls)),
    )


def _sides(tree: Any, text: str) -> tuple[Any, list[Any]]:
    if _symbol(tree) != "~" or len(tree.args) != 2:
        raise PumaError(f"The formula {text!r} needs an outcome and a '~'. {_FORM}")
    left, right = tree.args
    if not isinstance(left, syntax.Token) or left.kind is syntax.Token.Kind.VALUE:
        raise PumaError(
            f"The formula {text!r} must have one outcome left of '~'. Fit several outcomes one "
            "at a time, and put arithmetic inside I(...)."
        )
    parts = list(right.args) if _symbol(right) == "|" else [right]
    if any(_symbol(part) == "|" for part in parts):
        raise PumaError(f"The formula {text!r} has more than one '|'. {_FORM}")
    return left, parts


def _separate(
    core: list[Term], auxiliary: list[Term], dotted: list[bool]
) -> tuple[list[Term], list[Term]]:
    both = set(map(frozenset, core)) & set(map(frozenset, auxiliary))
    if both and dotted[0] == dotted[1]:
        names = examples(term_name(term) for term in core if frozenset(term) in both)
        raise PumaError(
            f"{names} cannot be on both sides of '|'. Keep each term on one side; a*b also "
            "brings in a and b, so write a:b for the interaction alone."
        )
    if dotted[0]:
        return [term for term in core if frozenset(term) not in both], auxiliary
    return core, [term for term in auxiliary if frozenset(term) not in both]


def _writes_one(text: str) -> bool:
    tree: Any = _PLAIN_PARSER.get_ast(hide_backticks(text))
    node = tree.args[1].args[1]
    while _symbol(node) == "+" and getattr(node.args[-1], "token", "") != "1":
        node = node.args[0]
    return _symbol(node) == "+" or getattr(node, "token", "") == "1"


def _expand(tree: Any, columns: tuple[str, ...], dot: list[str]) -> OrderedSet[syntax.Term]:
    """Apply formulaic's operators, refusing an expansion before it outgrows the limit."""
    _refuse_combined_effects(tree, columns)
    done: list[Any] = []
    for node in reversed(list(_walk(tree))):
        if isinstance(node, syntax.Token):
            literal = node.kind is syntax.Token.Kind.VALUE
            terms = node.to_terms() if literal else _singles([_factor(node, columns)])
        elif _is_dot(node):
            terms = _singles(dot)
        else:
            terms = _apply(node.operator, [done.pop() for _ in node.args][::-1])
        limits.check_columns(len(terms) - 1, "The formula")
        done.append(terms)
    return done[0]


def _refuse_combined_effects(tree: Any, columns: tuple[str, ...]) -> None:
    for node in (node for node in _walk(tree) if _symbol(node) == "^"):
        parts = [part for part in _walk(node) if _symbol(part) != "^"][::-1]
        if all(getattr(part, "kind", None) is syntax.Token.Kind.NAME for part in parts):
            names = [unalias(part.token) for part in parts]
            raise PumaError(
                f"{'^'.join(names)} is not a term here. For fixest's combined effects, pass "
                f'absorb="{":".join(names)}"; for a power, write it inside I(...).'
            )
        if all(isinstance(part, syntax.Token) for part in parts):
            *outer, last = (part.token for part in parts)
            _refuse_varying_slopes(last, columns, outer)


def _refuse_varying_slopes(
    code: str, columns: tuple[str, ...], outer: Collection[str] = ()
) -> None:
    """As Python, firm[x] would look up other rows. `outer` is the state of state^year[x]."""
    if not (match := _SLOPES.fullmatch(code)):
        return
    groups, slopes = [*outer, match[1]], [name.strip() for name in match[3].split(",")]
    if all(name.isidentifier() and unalias(name) in columns for name in groups + slopes):
        dummies = ":".join(f"C({group})" for group in groups)
        terms = display(" + ".join(f"{dummies}:{slope}" for slope in slopes))
        absorb = f", and pass absorb={':'.join(map(unalias, groups))!r}" * (not match[2])
        raise PumaError(
            f"{'^'.join(map(display, [*outer, code]))} is fixest's syntax for varying slopes, "
            f"which cannot be absorbed here. If each group has many labels, write {terms} before "
            f"the bar{absorb}. Otherwise fit one slope for all the groups."
        )


def _from_stata(name: str, columns: tuple[str, ...]) -> str | None:
    """Our form of i.year or L.x. The nearest column, the bare one, would be another model."""
    if not (match := _STATA_PREFIX.fullmatch(name)):
        return None
    prefix, base, column = match[1].lower(), match[2], match[3]
    if prefix[0] in "ib":
        dummies = f"C({column}, Treatment({int(base)}))" if base else f"C({column})"
        return f"For Stata's dummies, write {dummies}; for fixed effects, pass absorb={column!r}."
    if column.rpartition(".")[2] not in columns:  # d.income may be a slip for d_income
        return None
    if prefix == "c":
        return f"Leave out Stata's 'c.': a column of numbers, written as {column}, gets one slope."
    return (
        "A formula has no lags, leads or differences. Make the column in pandas before you split "
        "the rows, for example with .groupby(...).shift() or .diff()."
    )


def _apply(operator: syntax.Operator, args: list[Any]) -> Any:
    if operator.symbol == "~":  # of [d ~ z], only d is a regressor
        return args[0]
    if operator.symbol in ("**", "^"):
        return _power(*args)
    if operator.symbol in ("*", ":"):
        _check_product(*args)
    return operator.to_terms(*args, context={})


def _power(base: OrderedSet[syntax.Term], exponent: OrderedSet[syntax.Term]) -> Any:
    """One factor at a time: formulaic would list all len(base) ** exponent products."""
    power = ":".join(map(str, exponent))
    if not power.isdecimal() or int(power) < 1:
        raise PumaError(f"The power {power!r} in the formula must be a positive whole number.")
    if len(base) == 1:
        name = display(str(next(iter(base))))
        raise PumaError(f"In a formula {name}**{power} is just {name}. Write I({name}**{power}).")
    terms = base
    for _ in range(min(int(power), len(base)) - 1):
        _check_product(terms, base)
        terms = OrderedSet([*terms, *(left * right for left in terms for right in base)])
        limits.check_columns(len(terms), "The formula")
    return terms


def _check_product(left: Collection[Any], right: Collection[Any]) -> None:
    if len(left) * len(right) > _MOST_PRODUCTS:
        limits.check_columns(len(left) * len(right), "The formula")


def _terms(expanded: OrderedSet[syntax.Term]) -> list[Term]:
    terms: dict[frozenset[str], Term] = {}
    for term in expanded:
        factors = [factor for factor in term.factors if factor.expr != "1"]
        for factor in factors:
            if factor.eval_method is syntax.Factor.EvalMethod.LITERAL:
                raise PumaError(
                    f"The formula uses {factor.expr} as a term. Put arithmetic inside I(...), "
                    "and an unusual column name inside `backticks`."
                )
        codes = tuple(factor.expr for factor in factors)
        terms.setdefault(frozenset(codes), codes)
    return list(terms.values())


def _singles(codes: list[str]) -> OrderedSet[syntax.Term]:
    return OrderedSet(syntax.Term([syntax.Factor(code)]) for code in codes)


def _factor(token: syntax.Token, columns: tuple[str, ...]) -> str:
    code = _code(token)
    if code.isidentifier() and (name := unalias(code)) not in columns:
        raise AbsentColumnError(
            f"The formula uses {name!r}, which is not a column of labeled. "
            + (_from_stata(name, columns) or suggest_column(name, columns)),
            name,
        )
    _refuse_varying_slopes(code, columns)
    return code


def _code(token: syntax.Token) -> str:
    if token.kind is syntax.Token.Kind.NAME:
        return alias(unalias(token.token))
    text = token.token
    if set(text) & set("^&|") and token.source:  # tidying has dropped brackets that matter here
        text = token.source[token.source_start : (token.source_end or 0) + 1].removeprefix("{")
    return ast.unparse(_QuotedColumns().visit(parse_written(text)))


class _QuotedColumns(ast.NodeTransformer):
    """patsy's Q("a name") is the same as backticks."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return ast.Name(alias(name), ast.Load())
        return self.generic_visit(node)


def _walk(tree: Any) -> Iterator[Any]:
    """Parents before children, without recursion: a long sum is a very deep tree."""
    stack = [tree]
    while stack:
        yield (node := stack.pop())
        stack.extend(getattr(node, "args", ()))


def _symbol(node: Any) -> str | None:
    return node.operator.symbol if isinstance(node, syntax.ASTNode) else None


def _is_dot(node: Any) -> bool:
    return _symbol(node) == "."
