"""Which rows to label: each row's chance, and a draw with exactly those chances."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, explained, warn
from pumastat.estimation.collinearity import independent_columns
from pumastat.formula.carets import as_written
from pumastat.formula.means import has_mean
from pumastat.formula.names import hide_backticks, unalias
from pumastat.formula.parser import columns_in, parse_formula
from pumastat.formula.transforms import BUILT_IN
from pumastat.frames import tables, values
from pumastat.samples.counts import MissingRows
from pumastat.samples.groupings import Grouping, in_order
from pumastat.samples.labeled import read_labeled
from pumastat.samples.request import Request, one_grouping
from pumastat.samples.supplied import Given, for_one_sample
from pumastat.tools import arguments, habits
from pumastat.tools.arrays import Bools, Floats, Ints
from pumastat.typing import Frame, Seed, Values

_OUTCOME = "_outcome_to_come_"
_BLOCK = 4
# Where a fit's error means its argument, as in "a column of labeled" but not "the labeled rows".
_ARGUMENT = re.compile(r"(^|\b(?:in|of|that) )labeled\b(?! (?:row|item|cluster))")


@habits.refusing(habits.OF_A_DRAW)
def choose_labels(
    formula: str,
    frame: Frame,
    n: int,
    uncertainty: Values | None = None,
    seed: Seed = None,
    *,
    together: str | None = None,
    block: int = _BLOCK,
) -> pd.DataFrame:
    """Draw the rows to label, with higher chances for those that would help the regression most.

    Call it before you label anything. It favours rows that are far from the centre of the
    regressors, and those whose prediction is uncertain. A fifth of the labels are spread evenly, so
    that no row's weight can be huge. Label every chosen row, and keep the table: the fit needs its
    chances, and they cannot be recovered later.

    Parameters
    ----------
    formula
        The formula that you will fit, as in `puma`. The outcome need not be in `frame`, nor
        anything inside ``mean()``. With `together`, a regressor that is still to be labeled may be
        absent too. An absent name that is very like a column's draws a warning, in case it is
        misspelt.
    frame
        All the rows, before any is labeled.
    n
        The number of rows to label.
    uncertainty
        How large you expect each prediction's error to be, in any units, as a column name or an
        array. For a classifier's probability p, use ``np.sqrt(p * (1 - p))``.
    seed
        A whole number or a NumPy ``Generator``. The same seed gives the same rows.
    together
        A column, or a combination such as ``"firm:quarter"``. Rows are then drawn in blocks from
        its groups, and each row keeps its chance. A fit with `collapse`, or with `absorb` beside a
        predicted regressor, needs such pairs of labels to see how a predictor's errors are related
        within a unit. Name the unit of `collapse`, or else the absorbed factor with the most
        groups.
    block
        The number of rows in a block of `together`. Where chances differ within a group, it is
        their average number.

    Returns
    -------
    DataFrame
        Two columns, on the index of `frame`. ``chosen`` is True for exactly `n` rows, or about `n`
        with `together`. ``label_prob`` is each row's chance, to pass to `puma`. It is 0 for a row
        that lacks a regressor or an id.

    References
    ----------
    Zrnic and Candès (2024). Active statistical inference. *Proceedings of Machine Learning
    Research* 235. It also draws labels by the uncertainty of the predictions.

    Examples
    --------
    Here we hide the outcome, and then look it up for the chosen rows only.

    >>> import pandas as pd
    >>> from pumastat import choose_labels, datasets, puma
    >>> pool = pd.concat(datasets.load_randhie(reveal=True), ignore_index=True)
    >>> hidden = pool.pop("log_spending")
    >>> formula = "log_spending ~ coinsurance | age + female + chronic"
    >>> plan = choose_labels(formula, pool, 300, seed=0)
    >>> pool["log_spending"] = hidden.where(plan["chosen"])
    >>> res = puma(formula, pool, preds="gbm", label_prob=plan["label_prob"], criterion="stein")
    >>> res.nobs, res.nobs_unlabeled
    (300, 4108)
    """
    n, rng = arguments.whole("n", n, 1), arguments.generator(seed)
    frame = tables.as_pandas(frame, "frame")
    block, groups = arguments.whole("block", block, 2), _groups(together, frame)
    if groups is None and block != _BLOCK:
        raise PumaError(
            "block is the size of the blocks that together= draws. Name the groups too, as in "
            "together='firm', or leave block out."
        )
    design, rows = _design(Request.of({"formula": formula}), frame, groups is not None)
    if groups is not None:
        design, rows = design[groups[rows] >= 0], rows[groups[rows] >= 0]
    if n > len(rows):
        raise PumaError(
            f"n is {n:,}, but frame has {count(len(rows), 'usable row')}. Ask for fewer."
        )
    label_prob = np.zeros(len(frame))
    label_prob[rows] = label_probabilities(design, _uncertainty(uncertainty, frame, rows), n)
    chosen = (
        draw(label_prob, rng) if groups is None else draw_blocks(label_prob, groups, block, rng)
    )
    return pd.DataFrame({"label_prob": label_prob, "chosen": chosen}, frame.index.copy())


def _groups(together: Any, frame: pd.DataFrame) -> Ints | None:
    """Each row's group, or −1 if it has no id."""
    for source in one_grouping("together", together):
        gaps, grouping = MissingRows(len(frame), "frame", True), Grouping.of(source, frame.columns)
        ids = tuple(grouping.read(frame, 0, gaps))
        return np.where(gaps.rows, -1, in_order(ids))
    return None


def _design(request: Request, frame: pd.DataFrame, in_blocks: bool) -> tuple[Floats, Ints]:
    """The design and the positions of its rows, read as a fit would with a made-up outcome."""
    formula = request.formula
    left, _, right = hide_backticks(formula if "~" in formula else f"~ {formula}").partition("~")
    if in_blocks or "~" in right or re.search(r"\bmean\(", right):
        right = _known_terms(right, frame, request.scope, in_blocks)
    with explained(f"The formula {formula!r} cannot be read", "Write it as for puma."):
        outcome = columns_in(left.strip(), frame.columns) if left.strip() else {}
    unknown = [name for name, key in outcome.items() if not re.search(rf"\b{key}\b", right)]
    pool = frame.drop(columns=unknown).assign(**{_OUTCOME: 0.0})
    try:
        sample = read_labeled(Request.of({"formula": f"{_OUTCOME} ~ {right}"}), pool, None)[0]
    except PumaError as error:
        raise PumaError(_ARGUMENT.sub(r"\1frame", str(error)).replace(_OUTCOME, "y")) from None
    design = sample.observed.design
    kept = independent_columns(design, sample.observed.row_weights, sample.rounding)
    return design[:, kept], sample.positions


def _known_terms(right: str, frame: pd.DataFrame, scope: Mapping[str, Any], in_blocks: bool) -> str:
    """The right side without its means, or any term whose column has no value yet."""
    names = {unalias(name) for name in re.findall(r"(?<![\w.])([^\W\d]\w*)\b(?!\s*\()", right)}
    empty = {name for name in names & {*frame.columns} if frame[name].isna().all(axis=None)}
    unknown = empty | {name for name in names - {*frame.columns} if name not in BUILT_IN}
    columns = (*dict.fromkeys([*frame.columns, *sorted(unknown), _OUTCOME]),)
    formula = parse_formula(f"{_OUTCOME} ~ {right}", columns, frozenset(unknown))

    def is_known(code: str) -> bool:
        used = columns_in(code, columns).keys() & unknown
        defined = not code.isidentifier() and all(n in scope and n not in empty for n in used)
        return not has_mean(code) and (defined or not used)

    codes = [code for term in formula.terms for code in term]
    averaged = {name for c in codes if has_mean(c) for name in columns_in(c, columns)}
    if averaged & unknown and not in_blocks:
        warn(
            "A regressor that is a mean of labeled items needs pairs of labels in one unit, and "
            "rows drawn one by one give few. Name the unit, as in together='firm:quarter'."
        )
    absent = (columns_in(c, columns) for c in codes if not (has_mean(c) or is_known(c)))
    _warn_of_misspelling({n for used in absent for n in used} - {*frame.columns}, names, frame)
    known = (term for term in formula.terms if term and all(map(is_known, term)))
    written = (
        ":".join(c if c.isidentifier() else f"{{{as_written(c)}}}" for c in t) for t in known
    )
    return " + ".join(["1", *written])


def _warn_of_misspelling(absent: set[str], written: set[str], frame: pd.DataFrame) -> None:
    """A costly column is rightly absent, so only a name very like an unused column's is doubted."""
    unused = {c.casefold(): c for c in frame.columns if isinstance(c, str) and c not in written}
    for name in sorted(absent):
        key = name.casefold()
        # The predictions of tone may well be tone_p, tone2 or p_tone, and x1 is no slip for x2.
        kin = rf"{re.escape(key)}[\W_\d].*|.*[\W_]{re.escape(key)}"
        others = [
            c for c in unused if c == key or not (re.fullmatch(kin, c) or _stem(c) == _stem(key))
        ]
        swapped = [c for c in others if sorted(c) == sorted(key)]
        for close in (swapped or difflib.get_close_matches(key, others, 1, 0.85))[:1]:
            warn(
                f"{name!r} is not in frame, so it was taken for a column that is still to be "
                f"labeled, and left out of the chances. Did you mean {unused[close]!r}? If not, "
                f"add {name!r} to frame as a column of NaN."
            )


def _stem(name: str) -> str:
    return name.rstrip("0123456789")


def _uncertainty(given: Any, frame: pd.DataFrame, rows: Ints) -> Floats:
    if given is None:
        return np.ones(len(rows))
    source = for_one_sample(given, "uncertainty")
    if isinstance(source, Given):
        source.check_against(frame, "frame")
    series, what = source.read(frame, "frame", 0)
    sizes = values.to_numbers(series, what)[rows]
    if bad := int(np.sum(~(np.isfinite(sizes) & (sizes >= 0)))):
        raise PumaError(
            f"{what} is missing, negative or infinite in {count(bad, 'row')}. Give the expected "
            "size of each prediction's error, with a typical value where it is unknown."
        )
    return sizes


_UNIFORM = 0.2  # of the labels are spread evenly, so that no row's weight can be huge


def label_probabilities(design: Floats, uncertainty: Floats, labels: int) -> Floats:
    """π ∝ √(x'Q⁻¹x) × uncertainty, mixed with equal chances, at most 1, and adding to `labels`."""
    values = np.linalg.norm(np.linalg.qr(design)[0], axis=1) * uncertainty
    values = values / values.sum() if values.any() else np.full(len(values), 1 / len(values))
    shares = (1 - _UNIFORM) * values + _UNIFORM / len(values)
    # With the k largest at 1, the others share the labels left. Take the least k that fits.
    ranked = np.sort(shares)[::-1]
    scales = (labels - np.arange(labels)) / np.cumsum(ranked[::-1])[::-1][:labels]
    fits = scales * ranked[:labels] <= 1 + 1e-12
    label_prob: Floats = shares * scales[fits.argmax()]
    return np.where(label_prob > 1 - 1e-12, 1.0, label_prob)


def draw(label_prob: Floats, rng: np.random.Generator) -> Bools:
    """A systematic sample of the rows in a random order, whose size is fixed."""
    chosen = label_prob == 1
    order = rng.permutation(np.flatnonzero(~chosen))
    ends = np.cumsum(label_prob[order])
    marks = rng.random() + np.arange(round(label_prob[order].sum()))
    chosen[order[np.searchsorted(ends, marks).clip(max=len(order) - 1)]] = True
    return np.asarray(chosen)


def draw_blocks(label_prob: Floats, groups: Ints, block: int, rng: np.random.Generator) -> Bools:
    """Shuffle each group's rows, cut them into blocks, and draw blocks.

    A block is drawn with its group's highest chance, and its rows are then kept with what is left
    of their own. Where that thins the blocks, they start larger.
    """
    rows = rng.permutation(np.flatnonzero(label_prob))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    chances = pd.Series(label_prob[rows]).groupby(groups[rows])
    highest, mean = (chances.transform(how).to_numpy() for how in ("max", "mean"))
    starts = chances.cumcount().to_numpy() % np.round(block * highest / mean) == 0
    blocks, kept = np.cumsum(starts) - 1, label_prob[rows] / highest
    # Blocks of one size are listed together, which keeps the number of labels near its aim.
    order = rng.permutation(int(starts.sum()))
    order = order[np.argsort(np.bincount(blocks, kept).round()[order], kind="stable")]
    drawn = np.empty(len(order), dtype=bool)
    drawn[order] = _systematic(highest[starts][order], rng)
    drawn = drawn[blocks]
    chosen = np.zeros(len(label_prob), dtype=bool)
    chosen[rows[drawn]] = _systematic(kept[drawn], rng)
    return chosen


def _systematic(chances: Floats, rng: np.random.Generator) -> Bools:
    """Each is drawn with its chance, and their number is the chances' total, rounded."""
    passed = np.floor(np.cumsum(np.append(rng.random(), chances)))
    return np.asarray((np.diff(passed) > 0) | (chances > 1 - 1e-12))
