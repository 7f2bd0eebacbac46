import math
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

import hierarchy
from hierarchy.common.printable import printable
from hierarchy.display.layout.blocks import Section, TableBlock
from hierarchy.display.layout.text import render
from hierarchy.records.estimates import Check, Column, Dependence, Estimate

UNKNOWN = Estimate(*[math.nan] * 4)


def flat(text):
    return " ".join(text.split())


def lead(result):
    """What a reader sees before the first table."""
    return flat(result.summary(details=True).partition("\nEffects\n")[0])


def test_the_answer_comes_first_in_the_users_words(result):
    assert lead(result).startswith(
        "The effect of drug = active rather than placebo on the chance of cured = yes differs "
        "between 2 hidden classes of frailty. - In class 1 (30% of all) it lowers the chance of "
        "cured = yes: a risk difference of -0.400 (95% interval -0.460 to -0.340). - In class "
        "2 (70% of all) it raises"
    )


@pytest.mark.parametrize("name", ["result", "crowded"])
def test_the_default_text_is_one_screen_and_gives_each_warning_once(request, name):
    result = request.getfixturevalue(name)
    warned = replace(result, checks=(*result.checks, Check("rank", "warn", None, "Too weak.")))
    assert len(warned.summary().splitlines()) <= 35 and "--details" in warned.summary()
    assert [warned.summary(details).count("Too weak.") for details in (False, True)] == [1, 1]
    assert "Assumptions" not in warned.summary()


def test_the_default_table_has_each_class_and_the_average(result):
    lines = list(map(flat, result.summary().splitlines()))
    assert "class 1 30% -0.400 0.030 -0.460 to -0.340 -0.390" in lines
    assert any(line.startswith("average 100% 0.020") for line in lines)


def test_sections_come_in_reading_order(result):
    text = result.summary(details=True)
    titles = ["Effects", "Who is", "What the proxies", "Checks", "How the data", "Assumptions"]
    places = [text.index(f"\n{title}") for title in titles]
    assert places == sorted(places)


@pytest.mark.parametrize(
    "line",
    [
        "class 1: effect -0.400 0.030 -0.460 to -0.340 -0.390 -0.450 to -0.330",
        "class 2: share 0.700 0.035 0.630 to 0.770 0.690 0.650 to 0.730",
        "class 2 0.610 (0.020) 0.450 (0.020) 0.650 (0.020)",
        "mean of grip 27.00 (0.40) 63.00 (0.40)",
        "2 (used) 0.021 0.020 -0.019 to 0.061",
        "treated 2,200 0.499, 0.061 16.4",
        "pass fit: The model fits. (p = 0.41)",
        "4,200 rows used and 17 dropped, from trial.csv.",
        "clinic proxy Z 0 categorical: north, south",
        "grip proxy X 17 numeric",
    ],
)
def test_each_number_is_on_its_own_row(result, line):
    assert line in map(flat, result.summary(details=True).splitlines())


@given(st.floats(-5, 5), st.floats(0, 5), st.floats(0, 5))
def test_a_direction_is_claimed_only_where_the_interval_excludes_zero(result, value, below, above):
    ate = Estimate(value, 1, value - below, value + above)
    sentence = lead(replace(result, ate=ate, classes=()))
    assert ("raises" in sentence) == (ate.lower > 0)
    assert ("lowers" in sentence) == (ate.upper < 0)


def test_a_numeric_outcome_has_no_risk(result):
    reading = replace(result.reading, outcome=Column("cured", "numeric"))
    text = lead(replace(result, reading=reading))
    assert "lowers cured: a difference of -0.400" in text
    assert "risk" not in text


def test_effects_that_cannot_be_told_apart_give_only_the_average(result):
    text = lead(replace(result, checks=(Check("heterogeneity", "warn", 0.6, "No evidence."),)))
    assert text.startswith("The data cannot tell the classes' effects apart. On average")
    assert "0.020" in text
    assert "-0.400" not in text


def test_an_untested_difference_is_not_claimed(result):
    assert "differs" not in lead(replace(result, checks=()))


def test_classes_that_were_not_separated_are_not_listed(result):
    text = flat(replace(result, classes=result.classes[:1]).summary(details=True))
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
    assert text.startswith("These data give no usable estimate") and "-0.400" not in text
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
    unknown = replace(result, ate=UNKNOWN, classes=classes, cross_check=cross_check)
    text = flat(unknown.summary() + unknown.summary(details=True))
    assert not re.search(r"\bnan\b|raises|lowers", text)
    assert "not available from these data" in text
    assert "0.2000, with no interval available" in text


def test_long_lists_are_cut_short_and_say_so(crowded):
    text = crowded.summary(details=True)
    assert "Not shown: 48 smaller groups" in text
    assert "district 49, sex = female: effect" in text
    assert "district 48, sex = female: effect" not in text
    assert all(f"covariate_{number}" in text for number in range(68))
    assert len(text.splitlines()) < 100


def test_names_stay_text(awkward):
    text = awkward.summary(details=True)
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
def test_classes_that_cannot_be_told_apart_are_mentioned_once_if_they_are_hidden(result, level):
    check = Check("heterogeneity", "warn", 0.6, "No evidence.")
    changed = replace(result, level=level, checks=(check,), classes=result.classes * (level < 4))
    assert lead(changed).startswith("On average" if level in (1, 4) else "The data cannot tell")
    assert "No evidence" not in lead(changed)
    assert "WARN heterogeneity: No evidence." in flat(changed.summary(details=True))


def test_many_warnings_keep_to_one_screen_by_saying_only_what_is_wrong(result):
    name = "Q1. How often"
    verdict = hierarchy.check(f'T [e] Y [o] U [u] U -> {{T Y X "{name}"}} T -> Y')
    advice = "Here is advice that runs on. " * 8
    checks = [Check(f"c{n}", "warn", 0.001, f"{name} has fault {n}. {advice}") for n in range(9)]
    warned = replace(result, verdict=verdict, checks=tuple(checks))
    assert len(warned.summary().splitlines()) <= 30
    assert all(f"c{n}: {name} has fault {n}.\n" in warned.summary() for n in range(9))
    assert flat(warned.summary(details=True)).count(advice.strip()) == 9
    assert advice.strip() in flat(replace(warned, checks=tuple(checks[:2])).summary())


def test_dropped_rows_are_told_once_however_many_notes_there_are(result):
    notes = (*(f"Read column {n} oddly." for n in range(6)), "Dropped 17 rows for a missing value.")
    text = replace(result, reading=replace(result.reading, notes=notes)).summary()
    assert text.count("17 rows") == 1 and "5 more notes" in text


@given(st.lists(st.lists(st.text("a転é", min_size=1, max_size=8), min_size=1), min_size=1))
def test_a_table_wraps_long_labels_to_the_width_and_loses_nothing(labels):
    rows = tuple((" ".join(words), "-0.25 to 0.75") for words in labels)
    lines = render([Section("answer", "", (TableBlock(("", "interval"), rows),))], 60).split("\n")
    assert max(map(cell_len, lines)) <= 60
    assert len({cell_len(line) for line in lines if "0.75" in line}) == 1
    words = " ".join(lines[1:]).replace("-0.25 to 0.75", "").split()
    assert words == [word for label in labels for word in label]


def test_a_verdict_on_thirty_long_names_gives_their_roles_in_its_conditions():
    items = [f"Difficulty, on most days, with task number {number}" for number in range(30)]
    listed = " ".join(f'"{item}"' for item in items)
    text = hierarchy.check(f"T [e] Y [o] U [u] U -> {{T Y {listed}}} T -> Y").summary()
    assert len(text.splitlines()) < 50
    assert "the proxies Z are independent of the proxies X, given U" in text
    assert "number 0; Difficulty, on" in flat(text)


@pytest.mark.parametrize(("other", "warnings"), [("clinic", 1), ("cured", 2)])
def test_a_mended_pair_of_proxies_is_one_warning(result, other, warnings):
    checks = (Check("step-down", "warn", None, "Gave up."), Check("dependence", "warn", 0, "Pair."))
    mended = replace(result, checks=checks, dependence=(Dependence(("grip", other), 0.4, 0),))
    assert mended.summary().count("WARN") == warnings and "step-down" in mended.summary()
    assert [mended.summary(details=True).count(one.detail) for one in checks] == [1, 1]
