"""Groups that are named as fixest or Stata would name them."""

import re

import pytest

from pumastat import choose_labels, puma
from tests.cases import refused


@pytest.mark.parametrize(
    ("argument", "text", "ours"),
    [
        ("cluster", "g^village", "g:village"),
        ("cluster", "g+village", ["g", "village"]),
        ("cluster", "~ g + village", ["g", "village"]),
        ("cluster", "g village", ["g", "village"]),
        ("cluster", "g:c + village", ["g:c", "village"]),
        ("cluster", "g+c+village", "g:c:village"),
        ("cluster", "~village", "village"),
        ("absorb", "g + village^c", ["g", "village:c"]),
        ("absorb", "g i.village#i.c", ["g", "village:c"]),
        ("absorb", "i.village", "village"),
        ("absorb", "village[a]", "village"),
        ("absorb", "village#c.a", "village"),
        ("collapse", "g^village", "g:village"),
        ("collapse", "g, village", "g:village"),
    ],
)
def test_the_error_gives_our_form(labeled, argument, text, ours):
    left = "mean(y)" if argument == "collapse" else "y"
    with refused(re.escape(f"{argument}={ours!r}")) as error:
        puma(f"{left} ~ b | 1", labeled, **{argument: text})
    assert "Did you mean" not in str(error.value)


def test_together_is_read_likewise(labeled):
    with refused("not a column of frame.*together='g:village'"):
        choose_labels("y ~ a", labeled, 20, together="g+village")


def test_odd_names_and_misspellings_are_left_alone(labeled):
    frame = labeled.assign(**{"g+c": labeled["village"], "village id": labeled["village"]})
    puma("y ~ a", frame, cluster="g+c")
    for text, nearest in {"g:vilage": "village", "village idd": "village id"}.items():
        with refused(f"Did you mean '{nearest}'"):
            puma("y ~ a", frame, cluster=text)
