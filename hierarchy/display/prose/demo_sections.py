"""What the demo adds to a result: where the data came from, the verdict, and the truth."""

from dataclasses import replace

from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Paragraph, Row, Section, Table
from hierarchy.display.layout.numbers import coverage, show
from hierarchy.display.prose.findings import class_name
from hierarchy.display.prose.result_sections import posterior_classes
from hierarchy.display.prose.verdict_outline import headline
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord
from hierarchy.scenarios import Scenario


def demo_sections(
    result: ResultRecord, scenario: Scenario, usual: tuple[Section, ...]
) -> tuple[Section, ...]:
    """Return the `usual` sections, with the study after the answer and the truth last."""
    answer, *details = usual
    story = (
        f"These are {count(result.n + result.dropped, 'simulated row')} of {scenario.name}. A "
        "hidden cause U decides what a treatment T does to an outcome Y, and shows only through "
        f"{count(len(result.z + result.x), 'noisy proxy', 'noisy proxies')}."
    )
    study = Paragraph(f"{story} {headline(result.verdict)}")
    return (answer, Section("graph", "The study", (study,)), *details, _truth(result, scenario))


def _truth(result: ResultRecord, scenario: Scenario) -> Section:
    check = result.cross_check

    def row(label: str, truth: float, value: Estimate, posterior: Estimate | None) -> Row:
        beside = [show(posterior).estimate if posterior else ""] if check else []
        covers = "yes" if value.lower <= truth <= value.upper else "no"
        return (
            label,
            show(replace(value, estimate=truth)).estimate,
            show(value).estimate,
            *beside,
            covers,
        )

    rows = [row("average effect", scenario.ate, result.ate, check.ate if check else None)]
    if result.hidden != "trait" and len(result.classes) == len(scenario.effects):
        matched = zip(
            result.classes,
            posterior_classes(result),
            scenario.effects,
            scenario.shares,
            strict=True,
        )
        for item, posterior, effect, share in matched:
            name = class_name(item, result)
            rows += [
                row(
                    f"{name}: effect", effect, item.effect, posterior.effect if posterior else None
                ),
                row(f"{name}: share", share, item.share, posterior.share if posterior else None),
            ]
    covered = f"truth in {coverage(result.confidence)}"
    header = ("", "truth", "estimate", *(["posterior"] if check else []), covered)
    onward = Paragraph("For your own study: hierarchy analyze DATA --graph GRAPH --report out.html")
    return Section("truth", "Against the truth", (Table(header, tuple(rows)), onward))
