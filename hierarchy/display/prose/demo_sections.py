"""What the demo adds to a result: where the data came from, and the truth."""

from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Block, Paragraph, Row, Section, TableBlock
from hierarchy.display.layout.numbers import beside, coverage, show
from hierarchy.display.prose.result_sections import listed_classes
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord, has_dose, has_many_arms
from hierarchy.scenarios import Scenario
from hierarchy.scenarios.scenario import estimated_effect


def demo_sections(result: ResultRecord, scenario: Scenario) -> tuple[Section, ...]:
    """Return the study with its truth."""
    story = (
        f"These are {count(result.n + result.dropped, 'simulated row')} of {scenario.name}. A "
        "hidden cause U decides what a treatment T does to an outcome Y, and shows only through "
        f"{count(len(result.z + result.x), 'noisy proxy', 'noisy proxies')}."
    )
    onward = Paragraph("For your own study: hierarchy analyze DATA --graph GRAPH --report out.html")
    truth = _truth(result, scenario)
    caveat = Paragraph(
        "One table cannot tell bad luck from bias, as a sound interval also misses in "
        f"{100 * (1 - result.confidence):.3g}% of tables. --seed draws another."
    )
    misses = any(row[-1] == "no" for row in truth.rows)
    blocks: tuple[Block, ...] = (Paragraph(story), truth, *[caveat] * misses, onward)
    return (Section("truth", "Against the truth", blocks),)


def _truth(result: ResultRecord, scenario: Scenario) -> TableBlock:
    check = result.cross_check

    def row(label: str, truth: float, value: Estimate, posterior: Estimate | None) -> Row:
        second = [show(posterior).estimate if posterior else ""] if check else []
        covers = "yes" if value.lower <= truth <= value.upper else "no"
        return label, beside(truth, value), show(value).estimate, *second, covers

    name = "slope" if has_dose(result) else "effect"
    name += f" of {result.arms[1].label}" if has_many_arms(result) else ""
    second = estimated_effect(check) if check else None
    rows = [row(f"average {name}", scenario.ate, estimated_effect(result), second)]
    classes = sorted(listed_classes(result)[0], key=lambda one: estimated_effect(one.item).estimate)
    if result.hidden != "trait" and len(classes) == len(scenario.effects):
        for one, effect, share in zip(classes, scenario.effects, scenario.shares, strict=True):
            second = estimated_effect(one) if one.share else None
            rows.append(row(f"{one.name}: {name}", effect, estimated_effect(one.item), second))
            rows.append(row(f"{one.name}: share", share, one.item.share, one.share))
    covered = f"truth in {coverage(result.confidence)}"
    header = ("", "truth", "estimate", *(["posterior"] if check else []), covered)
    return TableBlock(header, tuple(rows))
