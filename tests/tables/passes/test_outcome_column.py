"""A time to an event, and its status as people code it."""

import io
from datetime import time

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from hierarchy import InputError


@pytest.fixture
def times(frame):
    return frame.assign(Y=np.arange(len(frame)) // 2, X=frame["X"] > 0)


def ending(times, values, name="S"):
    return times.assign(**{name: [values[at % len(values)] for at in range(len(times))]})


def as_csv(frame):
    return io.StringIO(frame.to_csv(index=False))


def endings(dataset):
    rows = dataset.sample.rows
    return sorted(map(tuple, np.repeat(np.c_[rows.time, rows.status], rows.count.astype(int), 0)))


def expected(times, codes):
    return sorted(zip(times["Y"], ending(times, codes)["S"], strict=True))


@pytest.mark.parametrize(
    ("values", "options", "codes"),
    [
        ([0, 1], {}, [0, 1]),
        ([True, False], {}, [1, 0]),
        ([True, False], {"event": 1}, [1, 0]),
        (["Yes", "No"], {}, [1, 0]),
        (["Dead", "alive", "DEAD"], {}, [1, 0, 1]),
        (["0:LIVING", "1:DECEASED"], {}, [0, 1]),
        (["censored", "relapse"], {}, [0, 1]),
        (["relapse", "no relapse"], {}, [1, 0]),
        ([1], {}, [1]),
        ([1, 2], {"event": 2}, [0, 1]),
        ([1, 2], {"censored": 2}, [1, 0]),
        ([0, 1], {"event": 0}, [1, 0]),
        ([0, 1, 2, 3], {"event": 2}, [0, 2, 1, 2]),
        ([0, 1, 2], {"event": "1,2"}, [0, 1, 1]),
        ([0, 1, 2], {"event": 1, "censored": [0, 2]}, [0, 1, 0]),
        ([1, 2, 3], {"event": 1, "censored": 3}, [1, 2, 0]),
        (["alive", "dead", "transplant"], {"event": "dead"}, [0, 1, 2]),
        (["alive", "dead", "Died of other causes"], {"event": "dead"}, [0, 1, 2]),
        (["Right-censored", "stroke", "bleed"], {"event": "stroke"}, [0, 1, 2]),
        (["Censored (lost)", "Censored (end)", "stroke"], {"event": "stroke"}, [0, 0, 1]),
        (["censored", "not censored"], {}, [0, 1]),
        (["alive", "dead", "withdrew"], {"event": "dead", "censored": "alive"}, [0, 1, 2]),
        (["alive", "dead", "NA"], {"event": "dead", "censored": "alive,NA"}, [0, 1, 0]),
    ],
)
def test_a_status_is_censoring_the_event_or_a_competing_one(times, read, values, options, codes):
    dataset = read(as_csv(ending(times, values)), status="S", **options)
    assert endings(dataset) == expected(times, codes)


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([1, 2], {}, "--event.*R's coding"),
        ([0, 1, 2], {}, "--event.*competing"),
        ([0], {}, "--event"),
        (["C", "D"], {}, "--event"),
        (["alive", "lost to follow-up"], {}, "--event"),
        (["alive", "unknown"], {}, "--event"),
        ([1, 2, 3], {"event": 1}, "--censored"),
        ([0, 1], {"event": 1, "censored": 1}, "different values"),
        ([0, 1], {"event": 2}, "no usable row"),
        ([0, 1, 9], {"event": 1}, "code for a missing value"),
        ([0, 1, "?"], {"event": 1}, "--missing-values"),
        (["alive", "dead", "died"], {"event": "dead"}, "mean the same"),
        (["alive", "dead", "alvie"], {"event": "dead"}, "slip of the keys"),
        (["alive", "dead"] * 59 + ["x", "dead"], {"event": "dead"}, "row 120.*one row"),
        *(
            (["alive", "dead", other], {"event": "dead"}, "may be censoring.*--censored")
            for other in ("Lost to follow-up", "Ongoing", "LFU", "Verzogen", "awaiting transplant")
        ),
        (["censored", "dead", "Emigrated"], {"event": "dead"}, "may be censoring"),
        (["alive", "Ongoing"], {}, "--event"),
        (["active", "not active"], {}, "--event"),
        ([1, 1, None], {}, "If a blank means censored"),
        ([1, None, None], {}, "If a blank status means censored"),
        (range(20), {}, "too many values"),
    ],
)
def test_a_doubtful_status_is_refused(times, read, values, options, cause):
    with pytest.raises(InputError, match=cause):
        read(as_csv(ending(times, values)), status="S", **options)


@pytest.mark.parametrize(
    "name",
    [
        "CNSR",
        "is_censored",
        "alive",
        "event_free",
        "dropout",
        "ongoing",
        "still_active",
        "isActive",
        "retained",
        "in_remission",
        "OnStudy",
        "no_relapse",
    ],
)
def test_a_name_that_may_reverse_the_codes_needs_the_event(times, read, name):
    data = ending(times, [0, 1], name)
    with pytest.raises(InputError, match="either may mean the event"):
        read(data, status=name)
    assert endings(read(data, status=name, event=0)) == expected(times, [1, 0])


@pytest.mark.parametrize(
    "name", ["status", "death", "inactive", "reactivation", "infection", "onset"]
)
def test_other_names_need_nothing(times, read, name):
    assert endings(read(ending(times, [0, 1], name), status=name)) == expected(times, [0, 1])


@pytest.mark.parametrize(
    ("title", "is_plain"),
    [
        ("Censored (1=yes, 0=event)", False),
        ("Censored (0=no, 1=yes)", False),
        ("Status (1=censored)", False),
        ("Status: alive=1 dead=0", False),
        ("Status (0=not censored)", False),
        ("Status (0=relapse, 1=none)", False),
        ("Still in the study?", False),
        ("Status (0=censored, 1=event)", True),
        ("Censoring indicator: 1 if died, 0 if censored", True),
        ("Status: dead=1 alive=0", True),
        ("Status (0=no relapse, 1=relapse)", True),
        ("Died in hospital (1=yes, 0=no)", True),
        ("Progression-free survival status", True),
    ],
)
def test_a_variable_label_may_reverse_the_codes_too(times, read, title, is_plain, tmp_path):
    data, path = ending(times, [0, 1]).astype({"X": int}), tmp_path / "study.sav"
    pyreadstat.write_sav(data, path, column_labels={"S": title})
    if not is_plain:
        with pytest.raises(InputError, match=r"--event.*labelled"):
            read(path, status="S")
    found = read(path, status="S", event=None if is_plain else 1)
    assert endings(found) == expected(times, [0, 1])


@pytest.mark.parametrize(
    ("values", "blank", "tally"),
    [
        ([0, 1, 1], 0, "40 of 40 rows with '0', 0 of 80"),
        ([0, 0, 1], 0, "80 of 80 rows with '0'"),
        (["alive", "dead"], "dead", "60 of 60 rows with 'dead'"),
    ],
)
def test_blank_times_that_follow_the_status_are_refused(times, read, values, blank, tally):
    data = ending(times, values)
    data["Y"] = data["Y"].mask(data["S"] == blank)
    for source in (data, dd.from_pandas(data, npartitions=3)):
        with pytest.raises(InputError, match=f"{tally}.*how long it was followed"):
            read(source, status="S")


def test_other_blank_times_drop_their_rows(times, read):
    data = ending(times, [0, 1])
    assert read(data.assign(Y=data["Y"].mask(data.index % 5 == 0)), status="S").dropped == 24
    few = data.assign(Y=data["Y"].mask(data.index == 0), n=100)
    assert read(few, status="S", counts="n").dropped == 100


def test_an_unknown_status_drops_its_row_with_a_note(times, read):
    dataset = read(ending(times, ["dead", "alive", "Unknown"]), status="S")
    assert (dataset.dropped, dataset.reading.status.categories) == (40, ("alive", "dead"))
    assert "Read as missing in 'S': 'Unknown' in 40 cells." in dataset.reading.notes


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labels_outrank_codes(times, read, write, tmp_path):
    data, labels = ending(times, [1, 2]).astype({"X": int}), {"S": {1: "Dead", 2: "Alive"}}
    write(data, str(path := tmp_path / "study"), variable_value_labels=labels)
    for options in ({}, {"event": 1}, {"censored": "alive"}):
        assert endings(read(path, status="S", **options)) == expected(times, [1, 0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda days: days.mask(days.index == 3, -2.5), "-2.5 in row 4.*cannot be negative"),
        (lambda days: pd.to_timedelta(days - 0.5, "D"), "-0.5 in row 1.*cannot be negative"),
        (lambda days: days * 0 + 30, "the same on every usable row"),
        (lambda days: days.astype(str) + " days", "plain number"),
        (lambda days: pd.Timestamp("2020") + pd.to_timedelta(days, "D"), "days since the start"),
    ],
)
def test_what_is_no_time_is_refused(times, read, change, cause):
    with pytest.raises(InputError, match=cause):
        read(ending(times, [0, 1]).assign(Y=change(times["Y"])), status="S")


def test_times_of_day_are_durations_where_a_number_is_due(times, read, tmp_path):
    data = ending(times, [0, 1]).astype({"X": int})
    clock = data.assign(Y=[None, *(time(0, minutes) for minutes in times["Y"][1:])])
    book = openpyxl.Workbook()
    for row in (clock.columns, *clock.fillna({"Y": "NA"}).to_numpy()):
        book.active.append(list(row))
    book.save(tmp_path / "a.xlsx")
    seconds = pa.table(clock.drop(columns="Y")).append_column(
        "Y", pa.array(clock["Y"], pa.time32("s"))
    )
    for source in (clock, clock.astype({"Y": "category"}), seconds, tmp_path / "a.xlsx"):
        timed, plain = read(source, status="S"), read(source, numeric=("Y",))
        assert np.array(endings(timed)) * [1440, 1] == pytest.approx(
            np.array(expected(times, [0, 1])[1:])
        )
        assert plain.sample.layout.outcome.mean == pytest.approx(times["Y"][1:].mean() / 1440)
        assert "The durations in 'Y' were read in days." in timed.reading.notes


@pytest.mark.parametrize("step", [60, 3600])
@pytest.mark.parametrize(
    ("form", "shown", "ticks"), [("dta", "%tcHH:MM", 1000), ("xport", "E8601TM", 1)]
)
def test_a_time_shown_on_a_clock_keeps_its_days(times, read, form, shown, ticks, step, tmp_path):
    data = ending(times, [0, 1]).assign(X=times["X"] * 1, Y=times["Y"] * float(step * ticks))
    getattr(pyreadstat, f"write_{form}")(data, tmp_path / "a", variable_format={"Y": shown})
    found = np.array(endings(read(tmp_path / "a", status="S")))
    assert found * [86_400 / step, 1] == pytest.approx(np.array(expected(times, [0, 1])))


def test_a_status_has_no_other_role(times, read):
    with pytest.raises(InputError, match="another role"):
        read(times, status="T")


def test_every_source_gives_the_same_rows(times, read, tmp_path, small_chunks):
    data = ending(times, ["alive", "dead", "transplant"])
    data.to_excel(tmp_path / "study.xlsx")
    for source, options in (
        (data.astype({"S": "category"}), {}),
        (data.assign(Y=pd.to_timedelta(data["Y"] * 24, "h")), {}),
        (tmp_path / "study.xlsx", {}),
        (dd.from_pandas(data, npartitions=3), {}),
        (data.value_counts().reset_index(name="n"), {"counts": "n"}),
    ):
        dataset = read(source, status="S", event="dead", **options)
        assert endings(dataset) == expected(times, [0, 1, 2])
