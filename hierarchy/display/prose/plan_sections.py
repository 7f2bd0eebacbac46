"""A plan in words."""

from hierarchy.common.rounding import NOT_AVAILABLE, percent, significant
from hierarchy.common.wording import joined
from hierarchy.display.layout.blocks import Block, Bullets, Paragraph, Row, Section, TableBlock
from hierarchy.display.layout.numbers import about
from hierarchy.records.plan_record import GOALS, Goal, PlanRecord

AIMS: dict[Goal, str] = {
    "ate": "detect the average effect",
    "heterogeneity": "show that the effects differ",
    "classes": "find the right number of classes",
}


def goals(plan: PlanRecord) -> list[Goal]:
    """The goals that apply."""
    return [goal for goal in GOALS if getattr(plan.runs, goal) is not None]


def sections(plan: PlanRecord) -> tuple[Section, ...]:
    header = ("to", "rows", "95% interval", "from", *["one more proxy"] * bool(plan.one_more_proxy))
    answer: list[Block] = [
        Paragraph(_answer(plan), strong=True),
        TableBlock(header, tuple(_row(plan, goal) for goal in goals(plan))),
    ]
    if plan.one_more_proxy:
        like = plan.one_more_proxy.like
        text = f"The added proxy is as good as {like}. What it saves is by formula, and rough."
        answer.append(Paragraph(text))
    chances = ("average effect", "effects differ", "classes found")
    rows = tuple(
        (
            f"{size.n:,}",
            significant(size.ate_se, 2),
            *(
                NOT_AVAILABLE if chance is None else percent(min(chance, 0.999))
                for chance in (size.ate_power, size.heterogeneity_power, size.classes_found)
            ),
        )
        for size in plan.sizes
    )
    return (
        Section("answer", "", tuple(answer)),
        Section("effects", "Power", (TableBlock(("rows", "standard error", *chances), rows),)),
        Section("notes", "What this rests on", (Bullets(plan.notes),)),
    )


def _answer(plan: PlanRecord) -> str:
    rows = {goal: getattr(plan.needed, goal) for goal in goals(plan)}
    met = [f"{about(n)} rows to {AIMS[goal]}" for goal, n in rows.items() if n]
    lead = f"From {plan.source}: for {100 * plan.power:.10g}% power"
    sentences = [f"{lead}, a study needs about {joined(met)}."] * bool(met)
    for goal in (goal for goal, n in rows.items() if not n):
        why = (
            "no simulated size was enough"
            if getattr(plan.runs, goal)
            else "there is no sign of anything to find"
        )
        sentences.append(f"No size can be named to {AIMS[goal]}, as {why}.")
    if open_ended := [
        AIMS[goal] for goal, n in rows.items() if n and not getattr(plan.upper, goal)
    ]:
        sentences.append(
            f"The size to {joined(open_ended, 'or')} is little more than a guess, as perhaps none "
            "is enough. Consider planning from the smallest effects that would matter."
        )
    return " ".join(sentences)


def _row(plan: PlanRecord, goal: Goal) -> Row:
    rows, lower, upper, runs = (
        getattr(one, goal) for one in (plan.needed, plan.lower, plan.upper, plan.runs)
    )
    end = f"to {about(upper)}" if upper else "or more"
    interval = f"{about(lower, up=False)} {end}" if lower else ""
    cells = [AIMS[goal], f"{rows:,}" if rows else "none", interval * (lower != upper)]
    cells.append(f"{runs:,} runs" if runs else "formula")
    if plan.one_more_proxy:
        fewer = getattr(plan.one_more_proxy.needed, goal)
        cells.append(f"{fewer / rows - 1:+z.0%}" if fewer else "")
    return tuple(cells)
