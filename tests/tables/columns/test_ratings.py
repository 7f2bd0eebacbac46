"""Answers that are words: their order, and which of them the text calls high."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierarchy
from hierarchy.tables.columns.ratings import in_rating_order

AGREEMENT = "Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly agree"
GERMAN = "nie|selten|manchmal|oft|immer"
SCALES = [
    AGREEMENT,
    "disagree strongly|disagree a little|neutral|agree a little|agree strongly",
    "STRONGLY_DISAGREE|DISAGREE|SOMEWHAT_DISAGREE|SOMEWHAT_AGREE|AGREE",
    "Very dissatisfied|Dissatisfied|Satisfied|Very satisfied",
    "Never|Rarely|Sometimes|Often|Very often|Always",
    "Not at all|Several days|More than half the days|Nearly every day",
    "Never|Less than monthly|Monthly|Weekly|Daily",
    "Very poor|Poor|Fair|Good|Very good|Excellent",
    "None|A little|Some|A lot|A great deal",
    "None|Mild|Moderate|Severe",
    "Not at all worried|Slightly worried|Moderately worried|Very worried|Extremely worried",
    "low|medium|high",
    "low|high",
    "1 - Useless|2|3|4|5 - Superb",
    "0|1-2|3-9|10+",
    "under 5 years|5 to 9 years|10 to 19 years|over 19 years",
]
QUESTIONS = [f"q{at}" for at in range(6)]
GRAPH = f"T [exposure] Y [outcome] U [latent] T -> Y U -> {{T Y {' '.join(QUESTIONS)}}}"


@given(st.sampled_from(SCALES), st.data())
def test_a_common_scale_is_sorted_from_low_to_high(scale, data):
    steps = scale.split("|")
    assert in_rating_order(data.draw(st.permutations(steps))) == steps


@pytest.mark.parametrize("scale", SCALES)
def test_a_column_of_them_is_ordered(frame, read, scale):
    steps = scale.split("|")
    dataset = read(frame.assign(Z=np.resize(steps[::-1], len(frame))))
    assert list(dataset.reading.columns[0].categories) == steps
    assert dataset.sample.layout.variables[0].ordered


@pytest.mark.parametrize(
    "words",
    ["north|south|east", "never|former|current", "good|often|agree", "5 days|2 weeks|9 months"],
)
def test_other_words_have_no_order(words):
    assert in_rating_order(words.split("|")) is None


@given(st.lists(st.text(), unique=True, max_size=4))
def test_any_text_is_sorted_or_left(labels):
    assert sorted(in_rating_order(labels) or labels) == sorted(labels)


def test_a_declared_order_wins(frame, read):
    steps = AGREEMENT.split("|")[::-1]
    data = frame.assign(Z=pd.Categorical(steps * 24, steps, ordered=True))
    assert list(read(data).reading.columns[0].categories) == steps


def test_no_answer_is_a_blank_on_a_proxys_scale_and_costs_no_row(frame, read):
    data = frame.assign(Z=["never", "often", "Don't know", "rarely"] * 30)
    dataset = read(data)
    assert dataset.reading.columns[0].categories == ("never", "rarely", "often")
    assert "Don't know" in dataset.reading.notes[0]
    for options in (
        {"not_missing": "Don't know"},
        {"missing": "drop"},
        {"proxies": ("X",), "covariates": ("Z",)},
    ):
        kept = read(data, **options)
        assert not kept.dropped and max(len(one.categories) for one in kept.reading.columns) == 4


@pytest.fixture(scope="module")
def coded():
    """The effect rises with the trait, and so do the answers to all but the first question."""
    rng, n = np.random.default_rng(0), 700
    trait = rng.normal(size=n)
    noisy = np.outer(trait, [-1, 1, 1, 1, 1, 1]) + rng.normal(size=(n, 6))
    data = pd.DataFrame(np.digitize(noisy, [-1.3, -0.4, 0.4, 1.3]), columns=QUESTIONS)
    data["T"] = (trait / 2 + rng.normal(size=n) > 0).astype(int)
    return data.assign(Y=data["T"] * (1 + trait) + trait + rng.normal(size=n))


def in_words(coded, scale):
    return coded.assign(**{name: np.array(scale.split("|"))[coded[name]] for name in QUESTIONS})


def analyzed(data, **options):
    result = hierarchy.analyze(data, GRAPH, bayes=False, **{"hidden": "trait", **options})
    return result, " ".join(result.summary().split())


def test_words_give_the_answer_of_their_codes(coded):
    expected, (found, text) = analyzed(coded)[0], analyzed(in_words(coded, AGREEMENT))
    assert [(one.label, one.effect.estimate) for one in found.classes] == [
        (one.label, pytest.approx(one.effect.estimate)) for one in expected.classes
    ]
    assert re.search(r"high end goes with [^.]*q[1-5] towards Strongly agree", text)


def test_unknown_words_take_their_order_from_the_data(coded):
    expected, (found, text) = analyzed(coded)[0], analyzed(in_words(coded, GERMAN))
    for column in found.reading.columns:
        assert GERMAN in ("|".join(column.categories), "|".join(column.categories[::-1]))
    assert found.ate.estimate == pytest.approx(expected.ate.estimate, abs=1e-3)
    assert "by how they go together" in text


@pytest.mark.parametrize(
    ("hidden", "categorical"), [("trait", None), ("trait", QUESTIONS), ("traits", None)]
)
def test_the_text_says_which_answers_are_high(coded, hidden, categorical):
    found, text = analyzed(in_words(coded, GERMAN), hidden=hidden, categorical=categorical)
    slope = (
        found.causes[0].moderation.estimate
        if found.causes
        else found.curve[-1].effect.estimate - found.curve[0].effect.estimate
    )
    name, answer = re.search(r"(?:goes|U rises most) with (q\d) (?:=|towards) (\w+)", text).groups()
    assert answer == ("immer" if (slope > 0) == (name != "q0") else "nie")


def test_kinds_that_several_columns_share_get_no_order():
    rng, n = np.random.default_rng(1), 600
    kind = rng.integers(3, size=n)
    rated = np.where(rng.random((6, n)) < 0.7, kind, rng.integers(3, size=(6, n)))
    data = pd.DataFrame(np.array(["viral", "fungal", "toxic"])[rated.T], columns=QUESTIONS)
    data = data.assign(T=rng.integers(2, size=n), Y=kind + rng.normal(size=n))
    assert not analyzed(data, hidden="classes", classes=3)[0].reading.notes


@pytest.mark.parametrize(
    "scale",
    [
        "Less than 30 minutes|30-60 minutes|1-2 hours|2-4 hours|More than 4 hours",
        "0|1 time a month|2-3 times a month|1 time a week|2+ times a week",
    ],
)
def test_bands_in_mixed_units_take_their_order_from_the_data(coded, scale):
    found = analyzed(in_words(coded, scale), hidden="auto")[0]
    assert found.hidden == "trait"
    for column in found.reading.columns:
        assert scale in ("|".join(column.categories), "|".join(column.categories[::-1]))


@pytest.mark.parametrize("codes", ["k3|k1|k5|k2|k4", "type 3|type 1|other|type 2|type 4"])
def test_codes_stay_kinds(coded, codes):
    assert "by how they go together" not in analyzed(in_words(coded, codes))[1]
