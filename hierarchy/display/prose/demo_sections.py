"""What the demo adds to a result: where the data came from, and the truth."""

from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Paragraph, Row, Section, Table
from hierarchy.display.layout.numbers import beside, coverage, show
from hierarchy.display.prose.findings import class_name
from hierarchy.display.prose.result_sections import posterior_classes
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord
from hierarchy.scenarios import Scenario


def demo_sections(
    result: ResultRecord, scenario: Scenario, usual: tuple[Section, ...]
) -> tuple[Section, ...]:
    """Return the `usual` sections, and then the study with its truth."""
    story = (
        f"These are {count(result.n + result.dropped, 'simulated row')} of {scenario.name}. A "
        "hidden cause U decides what a treatment T does to an outcome Y, and shows only through "
        f"{count(len(result.z + result.x), 'noisy proxy', 'noisy proxies')}."
    )
    onward = Paragraph("For your own study: hierarchy analyze DATA --graph GRAPH --report out.html")
    blocks = (Paragraph(story), _truth(result, scenario), onward)
    return (*usual, Section("truth", "Against the truth", blocks))


def _truth(result: ResultRecord, scenario: Scenario) -> Table:
    check = result.cross_check

    def row(label: str, truth: float, value: Estimate, posterior: Estimate | None) -> Row:
        second = [show(posterior).estimate if posterior else ""] if check else []
        covers = "yes" if value.lower <= truth <= value.upper else "no"
        return label, beside(truth, value), show(value).estimate, *second, covers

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
    return Table(header, tuple(rows))
