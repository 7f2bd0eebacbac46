"""Three ways to set a suite's figures out as a Markdown table. A missed target is in bold."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

_MOST_NAMED = 3
_NUMBER = re.compile(r"\d[\d.]*(e[+-]\d+)?")


def findings_in(folder: Path) -> pd.DataFrame:
    """Read what `report_findings` wrote: labels, `runs`, `figure`, `value`, `se` and a target."""
    return pd.read_csv(folder / "results.csv")


@dataclass(frozen=True)
class FigureColumn:
    """A column: the `figure` to show, as a regular expression, and the format of its values.

    `where` picks among the findings of one row, such as a rival estimator's.
    """

    heading: str
    figure: str
    form: str = ".2f"
    where: Mapping[str, object] = field(default_factory=dict)

    def among(self, findings: pd.DataFrame) -> pd.DataFrame:
        own = _matching(findings, self.where)
        return own[own["figure"].str.fullmatch(self.figure)]


@dataclass(frozen=True)
class FigureGrid:
    """A row for each value of the labels `rows`, over the columns' targets and largest errors."""

    rows: Sequence[str]
    columns: Sequence[FigureColumn]
    where: Mapping[str, object] = field(default_factory=dict)
    read: Callable[[Path], pd.DataFrame] = findings_in

    def __call__(self, folder: Path) -> str:
        findings = _matching(self.read(folder), self.where)
        findings = findings.reindex(columns=findings.columns.union(["target", "met"]))
        chosen = [column.among(findings) for column in self.columns]
        shown = findings[findings.index.isin([at for own in chosen for at in own.index])]
        if shown.empty:
            return ""
        lines = []
        for labels, own in shown.groupby(list(self.rows), sort=False, dropna=False):
            runs = ", ".join(f"{count:,}" for count in own["runs"].unique())
            cells = (_values(column.among(own), column.form) for column in self.columns)
            lines.append([*map(_label, labels), runs, *cells])
        for name, summarise in (("*target*", _targets), ("*± at most*", _largest_error)):
            cells = (summarise(own, c.form) for own, c in zip(chosen, self.columns, strict=True))
            if any(footing := list(cells)):
                lines.append([name, *[""] * len(self.rows), *footing])
        headings = [*self.rows, "runs", *(column.heading for column in self.columns)]
        return _markdown(headings, lines) + _misses(findings.drop(shown.index), self.rows)


@dataclass(frozen=True)
class FigureRanges:
    """A row for each figure, with its mean and range over the values of the label `case`."""

    case: str
    figures: Sequence[FigureColumn]
    where: Mapping[str, object] = field(default_factory=dict)

    def __call__(self, folder: Path) -> str:
        findings = _matching(findings_in(folder), self.where)
        chosen = [(figure, figure.among(findings)) for figure in self.figures]
        lines = [list(self._row(figure, own)) for figure, own in chosen if len(own)]
        if not lines:
            return ""
        rest = findings.drop([at for _, own in chosen for at in own.index])
        headings = ["figure", "runs", "mean", "range", "± at most", "target", "misses"]
        return _markdown(headings, lines) + _misses(rest, [self.case])

    def _row(self, figure: FigureColumn, own: pd.DataFrame) -> Iterator[str]:
        yield from (figure.heading, _span(own["runs"], ","))
        yield from (_number(own["value"].mean(), figure.form), _span(own["value"], figure.form))
        yield from (_largest_error(own, figure.form), _targets(own, figure.form))
        tally = f"{_missed(own).sum()} of {own['met'].count()}" if own["met"].count() else ""
        cases = list(own.loc[_missed(own), self.case].unique())
        named = f": {', '.join(cases)}" * (len(cases) <= _MOST_NAMED)
        yield f"**{tally}**{named}" if cases else tally


@dataclass(frozen=True)
class WholeFile:
    """One of a suite's CSV files as it is, for a suite that sets out its own tables."""

    name: str

    def __call__(self, folder: Path) -> str:
        path = folder / f"{self.name}.csv"
        if not path.exists():
            return ""
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        return _markdown(list(table), (map(_as_written, row) for row in table.to_numpy()))


def _matching(findings: pd.DataFrame, where: Mapping[str, object]) -> pd.DataFrame:
    for name, wanted in where.items():
        findings = findings[findings[name].isin(wanted if isinstance(wanted, list) else [wanted])]
    return findings


def _missed(findings: pd.DataFrame) -> pd.Series:
    return findings["met"].astype(str) == "False"


def _number(value: float, form: str) -> str:
    return "" if pd.isna(value) else format(value, form).replace("-", "−")


def _label(value: object) -> str:
    return _number(value, ",.12g") if isinstance(value, int | float) else str(value)


def _values(findings: pd.DataFrame, form: str) -> str:
    pairs = zip(findings["value"], _missed(findings), strict=True)
    return ", ".join(
        f"**{_number(value, form) or 'none'}**" if missed else _number(value, form)
        for value, missed in pairs
    )


def _span(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(_number(end, form) for end in (values.min(), values.max())))


def _targets(findings: pd.DataFrame, form: str) -> str:
    """Targets keep every digit, so that no miss looks like a hit."""

    def worded(target: str) -> str:
        if form.endswith("%"):
            target = _NUMBER.sub(lambda number: f"{100 * float(number[0]):g}%", target)
        return target.replace("at least", "≥").replace("at most", "≤")

    return " or ".join(map(worded, findings["target"].dropna().unique()))


def _largest_error(findings: pd.DataFrame, form: str) -> str:
    errors = findings["se"]
    return _number(errors[errors > 0].max(), form if form.endswith("%") else ".1g")


def _misses(unshown: pd.DataFrame, labels: Sequence[str]) -> str:
    """Name the missed targets that a table has no place for."""
    named = [
        f"{' '.join(_label(row[name]) for name in labels)}, {row['figure']}: "
        f"**{_number(row['value'], '.3g')}** against {row['target']}"
        for _, row in unshown[_missed(unshown)].iterrows()
    ]
    return f"\n\nAlso missed: {'; '.join(named)}." if named else ""


def _as_written(cell: str) -> str:
    cell = cell.removeprefix("'")  # which `write_csv` puts before text that looks like a formula
    if re.fullmatch(r"-?\d+(\.\d{5,}|\.0)?(e[+-]\d+)?|\d{3,}\.\d+", cell):
        return _number(float(cell), ",.0f" if abs(float(cell)) >= 100 else ".3g")
    cell = re.sub(r"^-(?=\d)", "−", cell)
    return {"True": "yes", "False": "**no**", "MISSED": "**missed**"}.get(cell, cell)


def _markdown(headings: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])
