"""A pipeline's summary: for a log, for a comment, or as JSON."""

import re
from collections.abc import Sequence

from cisizer import units
from cisizer.pipelines import Pipeline, PipelineJob, UnmeasuredJob
from cisizer.render import markdown, plain, summary_text, verdict_text
from cisizer.report.store import to_json
from cisizer.text import counted, is_plain_link, one_line, shortened, shortened_in_middle

_NO_BREAK = "\u00a0"
_OPEN_ROWS = 12
_GROWN_ROWS = 3
_GROWN_PERCENT = 10
_MOST_NAMES = 10
_MOST_WARNINGS = 10
_MOST_CHARACTERS = 60_000  # A comment on GitHub holds 65,536.
_STATUSES = {"success": "passed", "failure": "failed", "cancelled": "cancelled"}
_BLAME = {"growth": "took the total over its limit", "size": "the heaviest, in a total over its budget"}
_ICONS = {"success": "✅", "failure": "❌", "cancelled": "⛔"}


def render(pipeline: Pipeline, output_format: str) -> str:
    if output_format == "json":
        return to_json(pipeline).decode()
    return _markdown(pipeline) if output_format == "markdown" else _text(pipeline)


def render_brief(pipeline: Pipeline) -> str:
    """A few lines, for a log that has the whole summary elsewhere."""
    exceeded = verdict_text.limit_facts([limit for limit in pipeline.limits if limit.exceeded], pipeline)
    return plain.page([*_opening(pipeline), *plain.facts([*exceeded, *_increases(pipeline)])])


def _opening(pipeline: Pipeline) -> list[str]:
    commit = f" at commit {pipeline.commit[:7]}" if pipeline.commit else ""
    return [one_line(f"cisizer: {_headline(pipeline)}{commit}"), *(f"  {each}" for each in _sentences(pipeline))]


def _headline(pipeline: Pipeline) -> str:
    totals = pipeline.totals
    cost = f"{units.energy(totals.energy_kwh)} and {units.mass(totals.carbon_gco2eq)} CO₂eq"
    return f"{cost} for {counted(len(pipeline.jobs), 'job')}"


def _sentences(pipeline: Pipeline) -> list[str]:
    """They hold no text of a user's."""
    statuses = [job.status for job in pipeline.jobs] + [job.status for job in pipeline.not_measured]
    failed = statuses.count("failure")
    cancelled = statuses.count("cancelled")
    sentences = [f"{counted(failed, 'job')} failed."] if failed else []
    if cancelled:
        sentences.append(f"{counted(cancelled, 'job')} {'was' if cancelled == 1 else 'were'} cancelled.")
    if pipeline.change_percent is not None:
        compared = pipeline.compared_jobs
        subject = "The jobs" if compared == len(pipeline.jobs) else f"The {counted(compared, 'job')} with a baseline"
        aside = verdict_text.noise_aside(pipeline.change_percent, pipeline.noise_percent)
        sentences.append(f"{subject} did {verdict_text.more_or_less(pipeline.change_percent)} the baseline{aside}.")
        if pipeline.baseline_runs == 1:
            sentences.append("The baseline is a single run, so part of any change may be noise.")
    if pipeline.waste.runs:
        attempts = counted(pipeline.wasted_attempts, "earlier attempt")
        sentences.append(f"The total includes {units.energy(pipeline.waste.energy_kwh)} wasted on {attempts}.")
    estimated = sum(not job.measured for job in pipeline.jobs)
    if estimated:
        sentences.append(f"It includes an estimate for {counted(estimated, 'job')}.")
    return sentences


def _in_order(pipeline: Pipeline) -> list[PipelineJob]:
    """Those that broke a limit or did not pass come first, then the few that grew most, and then the heaviest."""
    grown = _grown(pipeline)
    return sorted(pipeline.jobs, key=lambda job: (not job.blamed_for, not _bad_ending(job), job not in grown))


def _grown(pipeline: Pipeline) -> list[PipelineJob]:
    return sorted(filter(_added_kwh, pipeline.jobs), key=_added_kwh, reverse=True)[:_GROWN_ROWS]


def _increases(pipeline: Pipeline) -> list[tuple[str, str]]:
    facts = []
    for job in _grown(pipeline):
        if (job.change_percent or 0) > (job.noise_percent or 0):
            found = f". Most of it is {verdict_text.where(job.location)}" if job.location else ""
            more = units.percent(job.change_percent or 0)
            facts.append(("Increase", f"{_short(job.name)} did {more} more work{found}"))
    return facts


def _added_kwh(job: PipelineJob) -> float:
    """0 for a job that grew little."""
    percent = job.change_percent or 0
    if percent < _GROWN_PERCENT and job.blamed_for != "growth":
        return 0
    return job.energy_kwh * percent / (100 + percent)


def _short(name: str) -> str:
    return shortened_in_middle(name, 34, 35)


def _figures(job: PipelineJob, pipeline: Pipeline) -> list[str]:
    change = "" if job.change_percent is None else verdict_text.percent(round(job.change_percent))
    figures = [units.energy(job.energy_kwh), units.mass(job.carbon_gco2eq)]
    return [*figures, change] if pipeline.compared_jobs else figures


def _columns(pipeline: Pipeline) -> list[str]:
    return ["Energy", "CO₂eq", *(["Work"] if pipeline.compared_jobs else [])]


def _remarks(job: PipelineJob) -> str:
    return summary_text.joined(
        _BLAME.get(job.blamed_for or ""),
        f"run {job.attempts} times" if job.attempts > 1 else None,
        None if job.measured else "estimated",
        f"now on {shortened(job.other_cpu_model, 40)}" if job.other_cpu_model else None,
    )


def _bracketed(text: str) -> str:
    return f" ({text})" if text else ""


def _warnings(pipeline: Pipeline) -> list[str]:
    """The jobs' warnings, and the notes on their comparisons. One that many jobs share stands once."""
    names: dict[str, dict[str, None]] = {}
    for job in pipeline.jobs:
        for warning in (*job.warnings, *job.notes):
            names.setdefault(shortened(warning, 400), {})[job.name] = None
    lines = []
    for warning, (first, *others) in names.items():
        and_others = f" and {len(others)} more" if others else ""
        lines.append(f"In {_short(first)}{and_others}: {warning}")
    more = len(lines) - _MOST_WARNINGS
    return lines[:_MOST_WARNINGS] + ([f"{more:,} more are in the JSON"] if more > 0 else [])


def _method(pipeline: Pipeline) -> summary_text.Facts:
    methods = ", ".join(pipeline.methodologies[:3]) + (" and others" if pipeline.methodologies[3:] else "")
    return [
        ("Method", shortened(f"{methods}, confidence {', '.join(pipeline.confidences)}", 500) if methods else None),
        ("Data", shortened(summary_text.publishers(pipeline.credits), 1000)),
    ]


def _bad_ending(job: PipelineJob | UnmeasuredJob) -> str:
    return _STATUSES[job.status] if job.status in ("failure", "cancelled") else ""


def _named_missing(pipeline: Pipeline) -> list[UnmeasuredJob]:
    return sorted(pipeline.not_measured, key=lambda job: not _bad_ending(job))[:_MOST_NAMES]


def _missing(jobs: Sequence[UnmeasuredJob], names: list[str]) -> str:
    more = f" and {len(jobs) - len(names)} more" if len(jobs) > len(names) else ""
    return ", ".join(names) + more


def _text(pipeline: Pipeline) -> str:
    rows = [
        (
            _short(job.name) + _bracketed(_remarks(job)),
            _STATUSES.get(job.status or "", ""),
            units.duration(job.duration_seconds),
            *_figures(job, pipeline),
        )
        for job in _in_order(pipeline)
    ]
    missing = [_short(job.name) + _bracketed(_bad_ending(job)) for job in _named_missing(pipeline)]
    facts = [
        *verdict_text.limit_facts(pipeline.limits, pipeline),
        *_increases(pipeline),
        ("Not measured", _missing(pipeline.not_measured, missing)),
        *(("Warning", warning) for warning in (*pipeline.warnings, *_warnings(pipeline))),
        *_method(pipeline),
    ]
    lines = _opening(pipeline)
    if rows:
        lines += ["", *plain.table(("Job", "Status", "Time", *_columns(pipeline)), rows, text_columns=2)]
    closing = plain.facts(facts)
    if closing:
        lines += ["", *closing]
    return plain.page(lines)


def _markdown(pipeline: Pipeline) -> str:
    workflow = f"{markdown.escape(summary_text.short(pipeline.workflow))}: " if pipeline.workflow else ""
    # GitHub and GitLab link a full hash to its commit, and show it short.
    commit = f"Commit {pipeline.commit}." if re.fullmatch(r"[0-9a-f]{7,64}", pipeline.commit or "") else None
    links = [_link(job) + _bracketed(_bad_ending(job)) for job in _named_missing(pipeline)]
    missing = _missing(pipeline.not_measured, links)
    job_warnings = "\n".join(f"- {markdown.escape(each)}." for each in _warnings(pipeline))
    above = [
        f"### {workflow}{_headline(pipeline)}",
        summary_text.joined(commit, *_sentences(pipeline), separator=" "),
        markdown.limits_block(pipeline.limits, pipeline),
        markdown.bullets(_increases(pipeline)),
    ]
    below = [
        missing and f"**Not measured, so not in the total:** {missing}.",
        markdown.bullets([("Warning", warning) for warning in pipeline.warnings]),
        job_warnings and markdown.folded("Warnings from the jobs", job_warnings),
        markdown.footer(_method(pipeline)),
    ]
    room = _MOST_CHARACTERS - sum(len(block or "") for block in above + below)
    return summary_text.joined(*above, *_tables(pipeline, room), *below, separator="\n\n") + "\n"


def _tables(pipeline: Pipeline, most_characters: int) -> list[str]:
    """A few rows are open, and the rest are folded away. Three columns are as many as fit a phone."""
    energy_title = "Energy (change in work)" if pipeline.compared_jobs else "Energy"
    head = f"| Job | {energy_title} | CO₂eq |\n| :-- | --: | --: |\n"
    jobs = _in_order(pipeline)
    rows = []
    characters = 0
    for job in jobs:
        link = f"🔺 **{_link(job)}**" if job.blamed_for else _link(job)
        name = summary_text.joined(_ICONS.get(job.status or ""), link, _bad_ending(job), separator=" ")
        energy, carbon, *change = (cell.replace(" ", _NO_BREAK) for cell in _figures(job, pipeline))
        remarks = _bracketed(markdown.escape(_remarks(job)))
        row = f"| {name}{remarks} | {energy}{_bracketed(''.join(change))} | {carbon} |"
        characters += len(row)
        if characters > most_characters:
            break
        rows.append(row)
    if len(pipeline.jobs) <= _OPEN_ROWS + 3:
        return [head + "\n".join(rows)] if rows else []
    rest = jobs[_OPEN_ROWS:]
    title = f"{len(rest)} more jobs: {units.energy(sum(job.energy_kwh for job in rest))}"
    left_out = len(pipeline.jobs) - len(rows)
    unlisted = f"\n\nThere is no room for the lightest {left_out}." if left_out else ""
    return [head + "\n".join(rows[:_OPEN_ROWS]), markdown.folded(title, head + "\n".join(rows[_OPEN_ROWS:]) + unlisted)]


def _link(job: PipelineJob | UnmeasuredJob) -> str:
    name = markdown.escape(_short(job.name))
    return f"[{name}]({job.url})" if is_plain_link(job.url) else name
