import math
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy.common.printable import printable
from hierarchy.records.estimates import Check, Column, Estimate

UNKNOWN = Estimate(*[math.nan] * 4)


def flat(text):
    return " ".join(text.split())


def lead(result):
    """What a reader sees before the first table."""
    return flat(result.summary().partition("\nEffects\n")[0])


def test_the_answer_comes_first_in_the_users_words(result):
    assert lead(result).startswith(
        "The effect of drug = active rather than placebo on the chance of cured = yes differs "
        "between 2 hidden classes of frailty. - In class 1 (30% of all) it lowers the chance of "
        "cured = yes: a risk difference of -0.4000 (95% interval -0.4600 to -0.3400). - In class "
        "2 (70% of all) it raises"
    )


def test_sections_come_in_reading_order(result):
    text = result.summary()
    titles = ["Effects", "Who is", "What the proxies", "Checks", "How the data", "Assumptions"]
    places = [text.index(f"\n{title}") for title in titles]
    assert places == sorted(places)


@pytest.mark.parametrize(
    "line",
    [
        "class 1: effect -0.4000 0.0300 -0.4600 to -0.3400 -0.3902 -0.4502 to -0.3302",
        "class 2: share 0.7000 0.0350 0.6300 to 0.7700 0.6899 0.6499 to 0.7299",
        "class 2 0.6100 (0.020) 0.4500 (0.020) 0.6500 (0.020)",
        "mean of grip 27.00 (0.40) 63.00 (0.40)",
        "2 (used) 0.0210 0.0200 -0.0190 to 0.0610",
        "treated 2,200 0.499, 0.061 16.4",
        "pass fit: The model fits. (p = 0.41)",
        "4,200 rows used and 17 dropped, from trial.csv.",
        "clinic proxy Z categorical: north, south",
        "- Missing values: 17 in grip.",
    ],
)
def test_each_number_is_on_its_own_row(result, line):
    assert line in map(flat, result.summary().splitlines())


@given(st.floats(-5, 5), st.floats(0, 5), st.floats(0, 5))
def test_a_direction_is_claimed_only_where_the_interval_excludes_zero(result, value, below, above):
    ate = Estimate(value, 1, value - below, value + above)
    sentence = lead(replace(result, ate=ate, classes=()))
    assert ("raises" in sentence) == (ate.lower > 0)
    assert ("lowers" in sentence) == (ate.upper < 0)


def test_a_numeric_outcome_has_no_risk(result):
    reading = replace(result.reading, outcome=Column("cured", "numeric"))
    text = lead(replace(result, reading=reading))
    assert "lowers cured: a difference of -0.4000" in text
    assert "risk" not in text


def test_effects_that_cannot_be_told_apart_give_only_the_average(result):
    text = lead(replace(result, checks=(Check("heterogeneity", "warn", 0.6, "No evidence."),)))
    assert text.startswith("The data cannot tell the classes' effects apart. On average")
    assert "0.0200" in text
    assert "-0.4000" not in text


def test_an_untested_difference_is_not_claimed(result):
    assert "differs" not in lead(replace(result, checks=()))


def test_classes_that_were_not_separated_are_not_listed(result):
    text = flat(str(replace(result, classes=result.classes[:1])))
    assert "The 2 hidden classes could not be separated" in text
    assert "class 1" not in text


def test_doubts_stand_beside_the_headline_with_failures_first(result):
    checks = (
        Check("rank", "warn", None, "Weak."),
        Check("overlap", "pass", None, "Ample."),
        Check("range", "fail", None, "Impossible."),
    )
    text = lead(replace(result, checks=checks, level=4))
    assert "FAIL range: Impossible. WARN rank: Weak." in text
    assert "Ample" not in text
    assert text.index("A check failed") < text.index("-0.4000")
    assert "The graph alone would permit level 3." in text


def test_a_posterior_that_disagrees_is_said_to(result):
    doubted = replace(result, cross_check=replace(result.cross_check, agrees=False))
    assert "cross-check does not agree" in lead(doubted)


def test_unknown_values_are_not_available(result):
    classes = (
        replace(result.classes[0], effect=UNKNOWN, share=UNKNOWN, treatment_rate=UNKNOWN),
        replace(result.classes[1], effect=replace(UNKNOWN, estimate=0.2)),
    )
    cross_check = replace(result.cross_check, rhat=math.nan, ess=math.nan, classes=())
    text = flat(str(replace(result, ate=UNKNOWN, classes=classes, cross_check=cross_check)))
    assert not re.search(r"\bnan\b|raises|lowers", text)
    assert "not available from these data" in text
    assert "0.2000, with no interval available" in text


def test_long_lists_are_cut_short_and_say_so(crowded):
    text = crowded.summary()
    assert "Not shown: 48 smaller classes" in text
    assert "district 49, sex = female: effect" in text
    assert "district 48, sex = female: effect" not in text
    assert all(f"covariate_{number}" in text for number in range(68))
    assert len(text.splitlines()) < 100


def test_names_stay_text(awkward):
    text = awkward.summary()
    assert "<i>dose</i> & $x^$" in text
    assert "[bold]y[/] {{ 7 * 7 }}" in text
    assert "\\x1b[2Jwiped" in text


@given(st.text(st.characters(max_codepoint=0x2100) | st.characters(categories=["Cs"])))
def test_printable_text_is_one_line_of_utf_8_with_no_control_codes(text):
    shown = printable(text)
    assert len(shown.splitlines()) <= 1
    assert min(shown.encode(), default=32) >= 32
    assert shown == text or not text.isprintable()


@pytest.mark.parametrize("level", [1, 2, 3, 4])
def test_classes_that_cannot_be_told_apart_are_mentioned_once_or_at_level_4_not(result, level):
    check = Check("heterogeneity", "warn", 0.6, "No evidence.")
    changed = replace(result, level=level, checks=(check,), classes=result.classes * (level < 4))
    assert lead(changed).startswith("On average" if level == 4 else "The data cannot tell")
    assert "No evidence" not in lead(changed)
    assert "WARN heterogeneity: No evidence." in flat(changed.summary())
