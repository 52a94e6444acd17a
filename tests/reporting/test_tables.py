"""The summary in each format, and other packages' tables."""

import csv
import io
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import maketables
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from pumastat import puma
from pumastat.reporting.escaping import for_latex
from tests.cases import notes, samples

LONG = "share_of_household_income_from_remittances_in_the_previous_twelve_months"
NAMES = {"y": "<b>pay</b> in $", "a": "=1+1", "b": "[R&D]_%#", "c": LONG, "f1": "@f ~^\\{"}


@pytest.fixture(scope="module")
def awkward():
    frames = [f.rename(columns=NAMES).replace({"west": '$5--$9, "≥"\nnet'}) for f in samples()]
    formula = "`{y}` ~ `{a}` | `{b}` + g * {c}".format(**NAMES)
    return puma(formula, *frames, [NAMES["f1"], "f2"], criterion="saic", cluster="village")


def test_the_text_shows_the_fit(clean):
    text = str(clean.summary(alpha=0.1))
    assert max(map(len, text.splitlines())) == 80
    assert re.search(r"\[0.05 +0.95\] +role +incl", text)
    row = clean.tidy(0.1).set_index("term").loc["b"].to_numpy()
    cells = "b {:.4f} {:.4f} {:.2f} {:.3f} {:.4f} {:.4f} aux".format(*row)
    assert f"{cells} {clean.weights_by('term')['b']:.2f}" in " ".join(text.split())
    shown = [float(line.split()[-1]) for line in text.splitlines() if line.startswith("core")]
    assert shown == pytest.approx(sorted(clean.weights[clean.weights > 0], reverse=True), abs=5e-4)


def test_tiny_and_huge_coefficients_keep_their_digits(labeled):
    results = puma("y ~ I(a * 1e9) + I(b / 1e9)", labeled, candidates="full")
    assert all(f"{value:.2e}" in str(results.summary()) for value in results.params.iloc[1:])


def test_long_names_wrap(awkward):
    for fit in (awkward, awkward.full_model):
        lines = str(fit.summary()).splitlines()
        assert 80 <= max(map(len, lines)) <= 100
        assert len({len(line) for line in lines if set(line) == {"="}}) == 1
        assert f"g[T.north]:{LONG}" in "".join(line.split()[0] for line in lines)


def test_names_stay_text_in_html(awkward):
    page = ElementTree.fromstring(awkward.summary()._repr_html_())
    cells = {(cell.text or "").strip() for cell in page.iter("td")}
    assert {NAMES["y"], NAMES["b"], LONG} <= cells
    assert not list(page.iter("b"))


def test_names_stay_text_in_csv(awkward):
    rows = {row[0]: row for row in csv.reader(io.StringIO(awkward.summary().as_csv())) if row}
    assert float(rows["'=1+1"][1]) == pytest.approx(awkward.params["=1+1"], abs=5e-5)
    risky = [cell for row in rows.values() for cell in row if cell.startswith(("=", "@", "+"))]
    assert risky == []
    assert LONG in rows


def test_names_are_escaped_in_latex(awkward):
    latex = awkward.summary().as_latex()
    assert r"{[}R\&D]\_\%\#" in latex
    assert r"\textless{}b\textgreater{}pay" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles_and_fits_the_page(awkward, clean, tmp_path):
    body = "\n\\newpage\n".join(f.summary().as_latex() for f in (awkward, clean, clean.full_model))
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "page.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout


@pytest.mark.parametrize(
    "render",
    [
        lambda fits: summary_col(fits, float_format="%.3f", stars=True).as_text(),
        lambda fits: Stargazer(fits).render_html(),
        lambda fits: Stargazer(fits).render_latex(),
        lambda fits: maketables.ETable(fits).make(type="tex"),
    ],
)
def test_other_packages_tables(labeled, clean, render):
    fits = [smf.ols("y ~ a + b + g + c", labeled).fit(), clean, clean.full_model]
    table = render(fits)
    for fit in fits:
        assert f"{fit.params['a']:.3f}" in table
        assert f"({fit.bse['a']:.3f})" in table
    assert clean.params.index.name is None


def test_stargazer_may_be_imported_after_the_fit():
    code = """
import pumastat
fit = pumastat.puma("log_spending ~ age", pumastat.datasets.load_randhie()[0])
from stargazer.stargazer import Stargazer
print(Stargazer([fit]).render_html())
"""
    assert "log_spending" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_maketables_may_be_imported_after_the_fit():
    code = """
import pumastat
labeled = pumastat.datasets.load_randhie(panel=True)[0]
fit = pumastat.puma("log_spending ~ doctor_visits", labeled, absorb="person")
from maketables import ETable
print(ETable([fit], model_stats=["se_type"]).df)
"""
    table = " ".join(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "person x" in table
    assert "by: person" in table


@pytest.mark.parametrize("first", [False, True])
def test_tables_tell_the_fits_apart(labeled, unlabeled, clean, first):
    from maketables import ETable

    frames = [f.assign(y=f.get("y", 0) > 1.5, f1=f["f1"] > 1.5) for f in (labeled, unlabeled)]
    fits = [clean, clean.full_model, puma("y ~ a", *frames, "f1", family="logit")]
    fits += [puma("y ~ a", labeled, absorb="g", cluster="village")]
    fits.insert(4 * first, smf.ols("y ~ a", labeled).fit())
    for latex in (ETable(fits).make(type="tex"), Stargazer(fits).render_latex()):
        text = " ".join(latex.replace("&", " ").split())
        assert text.count("Estimator") == 1
        assert "Average (mallows) Full model Average (risk) OLS" in text
        assert "300 300 300 0" in text.partition("Unlabeled rows")[2]
        assert "Logit" in text
        assert "Pseudo" in text
    assert "g effects" in text


def cells(table, label):
    """The row of a LaTeX table that starts with this label."""
    row = next(line for line in table.splitlines() if line.strip().startswith(label))
    return [cell.strip(" \\") for cell in row.split("&")[1:]]


def test_a_column_of_marginal_effects_says_so(labeled, unlabeled):
    frames = [f.assign(y=f.get("y", 0) > 1.5, f1=f["f1"] > 1.5) for f in (labeled, unlabeled)]
    fit = puma("y ~ a", *frames, "f1", family="logit", cluster="village")
    table = maketables.ETable([fit, fit.get_margeff()]).make(type="tex")
    assert cells(table, "Model") == ["Logit", "Logit, marginal effects"]
    assert cells(table, "Estimator") == ["Average (risk)"] * 2
    assert cells(table, "Observations (labeled)") == [f"{len(labeled)}"] * 2
    assert cells(table, "Unlabeled rows") == [f"{len(unlabeled)}"] * 2
    assert cells(table, "S.E. type") == ["by: village"] * 2
    assert cells(table, "Clusters (labeled)") == [f"{labeled['village'].nunique()}"] * 2


def test_a_fit_that_averages_nothing_is_named_for_what_it_is(labeled, unlabeled):
    fits = {
        "OLS": puma("y ~ a | b", labeled).full_model,
        "WLS": puma("y ~ a | 1", labeled, sample_weights="w"),
        "2SLS": puma("y ~ [f1 ~ a] | 1", labeled),
        "Maximum likelihood": puma("c ~ a | 1", labeled, family="poisson"),
        "Prediction-powered": puma("y ~ a | 1", labeled, unlabeled, "f1", criterion="stein"),
    }
    assert cells(maketables.ETable([*fits.values()]).make(type="tex"), "Estimator") == [*fits]
    for fit in fits.values():
        assert "averaging" not in notes(fit)
        assert "Strategies with weight" not in notes(fit)
    untrusting = puma("y ~ a | 1", labeled, unlabeled, "f1", lambdas=0)
    assert "include the bias" in notes(untrusting)


def test_another_packages_clusters_are_not_shown_as_none(labeled):
    frame = labeled.assign(village_id=labeled["village"])
    groups = {"groups": frame["village"].factorize()[0]}
    fits = [smf.ols("y ~ a", frame).fit(cov_type="cluster", cov_kwds=groups)]
    fits += [puma("y ~ a", frame, cluster="village_id")]
    table = maketables.ETable(fits).make(type="tex")
    assert cells(table, "S.E. type") == ["cluster", "by: village id"]
    assert cells(Stargazer(fits).render_latex(), "Clustered by") == ["(unnamed)", "village id"]


def test_tables_name_a_predicted_regressor(labeled, unlabeled):
    fit = puma("b ~ y + a", labeled, unlabeled, {"model": {"y": "f1"}})
    for table in (maketables.ETable([fit]).make(type="tex"), Stargazer([fit]).render_latex()):
        assert cells(table, "Predicted") == ["y"]


def test_a_long_name_stays_whole_in_latex(labeled):
    fit = puma("y ~ C(g, Treatment('north')):a", labeled, cluster="village", candidates="full")
    lines = [line.strip() for line in fit.summary().as_latex().splitlines()]
    for name, estimate in fit.params.iloc[1:].items():
        whole = rf"\rlap{{{for_latex(name)}}}"
        at = next(i for i, line in enumerate(lines) if line.startswith(whole))
        assert lines[at + 1].split("&")[1].strip() == for_latex(f"{estimate:.4f}")


def test_summary_col_labels_a_pseudo_rsquared(labeled):
    frame = labeled.assign(d=(labeled["y"] > 1.5) * 1)
    fits = [puma("y ~ a | 1", frame), puma("d ~ a | 1", frame, family="logit")]
    expected = smf.logit("d ~ a", frame).fit(disp=0).prsquared
    table = summary_col(fits).tables[0]
    assert table.loc["R-squared"].tolist() == [f"{fits[0].rsquared:.4f}", ""]
    assert table.loc["Pseudo R-squared"].tolist() == ["", f"{expected:.4f}"]
    assert "R-squared" not in str(summary_col(fits[1:], info_dict={"N": lambda fit: fit.nobs}))
    assert fits[1].rsquared == pytest.approx(expected)


def test_scale_differs_from_statsmodels_as_documented(labeled):
    peer = smf.wls("y ~ a", labeled, weights=labeled["w"]).fit()
    ours = puma("y ~ a | 1", labeled, sample_weights="w")
    assert ours.scale == pytest.approx(peer.scale / labeled["w"].mean())
    peer = smf.glm("c ~ a", labeled, family=sm.families.Poisson()).fit(scale="X2")
    assert puma("c ~ a | 1", labeled, family="poisson").scale == pytest.approx(peer.scale)
    assert "Pearson" in type(ours).scale.__doc__


def test_a_plus_in_an_absorbed_name(labeled):
    fit = puma("y ~ a | 1", labeled.assign(**{"age65+group": labeled["g"]}), absorb="age65+group")
    assert list(maketables.ETable([fit]).df.loc["fe"].index) == ["age65 plus group"]


@pytest.mark.parametrize("after_another", [False, True])
def test_names_stay_text_in_stargazers_html(labeled, after_another):
    frame = labeled.replace({"west": "x<b>y"})
    fits = [smf.ols("y ~ g", frame).fit()] * after_another
    table = Stargazer([*fits, puma("y ~ g | 1", frame)])
    table.rename_covariates({"g[T.north]": "<i>North</i>"})
    page = table.render_html()
    assert page.count("g[T.x&lt;b&gt;y]") == 1
    assert "<b>" not in page
    assert "<i>North</i>" in page
    assert "g[T.x<b>y]" in table.render_latex()
    named = puma("`<b>pay` ~ a | 1", frame.rename(columns={"y": "<b>pay"}))
    assert "&lt;b&gt;pay" in Stargazer([named]).render_html()


def test_a_term_with_no_weight_is_not_an_estimate_of_zero(labeled):
    fit = puma("y ~ a | w", labeled, candidates=[[]])
    assert fit.params["w"] == 0
    latex = Stargazer([fit]).render_latex()
    assert cells(latex, "w &")[0].startswith("left out")
    assert cells(latex, "Left out") == ["w"]
    table = maketables.ETable([fit, fit.get_margeff()]).df
    assert not re.search(r"\d", "".join(table.loc[("coef", "w"), :]))
    assert table.loc[("stats", "Left out"), :].tolist() == ["w", "w"]
    column = summary_col([fit]).tables[0].iloc[:, 0]
    assert (column["w"], column["Left out"]) == ("nan", "w")
