"""`mean(...)` in a formula: what is averaged over a unit's items, and what is then made of it."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pumastat.errors import PumaError
from pumastat.formula.expressions import Expression, bind
from pumastat.formula.names import alias, display
from pumastat.formula.parser import Formula, Term, columns_in, term_name


@dataclass(frozen=True)
class UnitFormula:
    """A formula in two stages: the items' values, and the units' terms in the means of those."""

    formula: Formula  # as written
    means: Mapping[str, str]  # the name of each mean, as a column of the units → its items' code
    costly: frozenset[str]  # those names whose items need a label
    factors: Mapping[str, Expression]  # of the units' columns, by code; the outcome is among them
    constants: tuple[str, ...]  # the columns outside any mean()

    @classmethod
    def of(
        cls,
        formula: Formula,
        columns: Collection[str],
        costly: Collection[str],
        scope: Mapping[str, Any],
    ) -> "UnitFormula":
        means, factors, constants = dict[str, str](), {}, dict[str, None]()
        for code in (formula.outcome, *formula.factors):
            outer, inner = _split(code)
            constants |= dict.fromkeys(columns_in(outer, columns))
            if not columns_in(code, columns).keys().isdisjoint(costly):
                if not inner:  # a value of the whole unit, so it is its own mean
                    outer, inner = alias(display(code)), {display(code): code}
                if not outer.isidentifier():
                    raise PumaError(
                        f"{display(code)} transforms the mean of a column that only labeled rows "
                        "have, but a few labels in each unit cannot reveal a mean's logarithm or "
                        "square. Transform or rescale the items, as in mean(100 * x), or use the "
                        "mean as it is."
                    )
            means |= inner
            factors[code] = replace(bind(outer, [*columns, *inner], scope), name=display(code))
        unknown = (n for n, code in means.items() if columns_in(code, columns).keys() & {*costly})
        found = cls(formula, means, frozenset(unknown), factors, tuple(constants))
        for term in formula.terms:
            found._check_linear(term)
        return found

    @property
    def item_formula(self) -> Formula:
        """The items' values as a design: a count of 1, and then what each mean averages."""
        outcome = self.factors[self.formula.outcome]
        own = [self.means[name] for name in outcome.columns if name in self.means]
        codes = (self.means[name] for name in self.item_columns)
        return Formula((*own, self.formula.outcome)[0], ((), *((code,) for code in codes)), ())

    @property
    def item_columns(self) -> list[str]:
        """The means in that design. A costly outcome's is not one, as its predictors give it."""
        right = {name for code in self.formula.factors for name in self.factors[code].columns}
        return [name for name in self.means if name in right or name not in self.costly]

    @property
    def whole_values(self) -> list[str]:
        """The costly terms that were written without mean(), as values of a whole unit."""
        return [name for name, code in self.means.items() if name == display(code)]

    def is_costly(self, code: str) -> bool:
        return not self.costly.isdisjoint(self.factors[code].columns)

    def _check_linear(self, term: Term) -> None:
        if sum(map(self.is_costly, term)) > 1:
            raise PumaError(
                f"{term_name(term)} multiplies two means of columns that only labeled rows have, "
                "and a few labels in each unit cannot reveal such a product. Multiply the items, "
                "as in mean(a * b), or leave the interaction out."
            )


def refuse_means(formula: Formula, scope: Mapping[str, Any]) -> None:
    """Without collapse, unless the caller has a function of that name."""
    for code in () if callable(scope.get("mean")) else (formula.outcome, *formula.factors):
        if has_mean(code):
            raise PumaError(
                f"{display(code)} averages rows into units, so it needs collapse=, the column that "
                "names each row's unit, as in collapse='firm:quarter'. To centre x, use center(x)."
            )


def has_mean(code: str) -> bool:
    return "mean" in code and any(map(_is_mean, ast.walk(ast.parse(code, mode="eval"))))


def _split(code: str) -> tuple[str, dict[str, str]]:
    """The code with a column's name in place of each mean(), and what those average."""
    found: dict[str, str] = {}

    class Replace(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            if not _is_mean(node):
                return self.generic_visit(node)
            name = display(ast.unparse(node))
            if node.keywords or len(node.args) != 1 or any(map(_is_mean, ast.walk(node.args[0]))):
                raise PumaError(
                    f"{name} must hold one value of an item, with no other mean() or argument. "
                    "For a weighted mean, write mean(weight * x), with weights that average 1 in "
                    "each unit."
                )
            found[name] = ast.unparse(node.args[0])
            return ast.Name(alias(name), ast.Load())

    return ast.unparse(Replace().visit(ast.parse(code, mode="eval"))), found


def _is_mean(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == "mean"
