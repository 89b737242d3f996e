"""The summary for a job's page or a pull request, in GitHub's Markdown."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from cisizer.render import power_chart, summary_text, verdict_text
from cisizer.render.finding import finding
from cisizer.report.model import Comparison, Limit, Report
from cisizer.text import one_line

_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", "|": "&#124;"} | {mark: f"\\{mark}" for mark in "\\`*_[]~$"}
)
# GitHub makes mentions, references, links and emoji after it has parsed the Markdown, so escapes do not help.
# GitLab also takes !2 for a merge request, %m for a milestone, ~bug for a label, $3 for a snippet and &4 for an epic.
_MAGIC = re.compile(r"(@|[#!$&](?=\d)|[%~](?=[\w\"])|:(?=//|[\w+-]+:)|\bwww(?=\.)|\bGH(?=-\d))")
_BEFORE_UNIT = re.compile(r"(?<=\d) ")
_MOST_NOTICES = 20


def render(report: Report, written_to: str | None = None) -> str:
    status = summary_text.status(report)
    found = finding(report)
    programs = summary_text.program_rows(report)
    blocks = [
        f"### {summary_text.result(report)}",
        summary_text.joined(status and f"**{status}**", found and escape(found), separator=" "),
        verdict(report.comparison, report.limits),
        bullets(summary_text.notices(report)[: _MOST_NOTICES + 1]),
        _steps_table(report),
        power_chart.chart(report),
        table(summary_text.PROGRAM_COLUMNS, programs) if programs else None,
        bullets(summary_text.details(report)),
        footer([*summary_text.method(report), ("Report written to", written_to)]),
    ]
    return summary_text.joined(*blocks, separator="\n\n") + "\n"


def _steps_table(report: Report) -> str | None:
    """Each step's name follows the square that stands for it in the chart."""
    squares = power_chart.step_squares(report)
    rows = []
    for step in summary_text.shown_steps(report):
        name, time, energy, carbon, busy = summary_text.step_cells(step)
        if squares:
            name = f"{squares.get(step.name, power_chart.OTHER_STEPS)}\u00a0{name}"
        # A fifth column would not fit a phone.
        rows.append((name, summary_text.joined(time, busy and f"{busy} busy"), energy, carbon))
    return table(("Step", "Time, CPU", "Energy", "CO₂eq"), rows) if rows else None


def verdict(comparison: Comparison | None, limits: Sequence[Limit]) -> str:
    """One sentence and one table, with the causes and the steps folded away."""
    judged = limits_block(limits, comparison)
    if comparison is None:
        return judged
    more = [table(*each) for each in (verdict_text.causes(comparison), verdict_text.steps(comparison)) if each.rows]
    blocks = [
        escape(verdict_text.sentence(comparison)),
        judged,
        table(*verdict_text.totals(comparison)),
        bullets(verdict_text.notes(comparison)),
        folded("Where the change comes from", "\n\n".join(more)),
    ]
    return summary_text.joined(*blocks, separator="\n\n")


def limits_block(limits: Sequence[Limit], change: verdict_text.Noisy | None) -> str:
    block = bullets(verdict_text.limit_facts(limits, change))
    if any(limit.exceeded for limit in limits):
        return textwrap.indent(f"[!CAUTION]\n{block}", "> ")
    return block


def folded(title: str, body: str) -> str:
    return f"<details><summary>{title}</summary>\n\n{body}\n\n</details>"


def escape(text: str) -> str:
    """For the inside of a paragraph or a table cell."""
    return _MAGIC.sub("\\1\u200b", one_line(text)).translate(_ESCAPES)


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> str:
    """Text in the first columns, and in the others figures, in which each number stays on one line with its unit."""
    heading = [escape(column) for column in columns]
    alignment = [":--"] * text_columns + ["--:"] * (len(columns) - text_columns)
    lines = [heading, alignment]
    for row in rows:
        figures = [_BEFORE_UNIT.sub("\u00a0", escape(cell)) for cell in row[text_columns:]]
        lines.append([*map(escape, row[:text_columns]), *figures])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def bullets(facts: Sequence[tuple[str, str | None]]) -> str:
    return "\n".join(f"- **{name}:** {escape(value.removesuffix('.'))}." for name, value in facts if value)


def footer(facts: summary_text.Facts) -> str:
    parts = [f"{name} {value}" for name, value in facts if value]
    return f"<sub>{escape(' · '.join([*parts, 'cisizer']))}</sub>"
