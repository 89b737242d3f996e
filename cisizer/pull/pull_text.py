"""What a pull says when it ends."""

import math
import re
from collections.abc import Collection
from dataclasses import asdict

from cisizer import units
from cisizer.pull.estimates import ASSUMED_LOAD, Tally, Time
from cisizer.pull.fill import Outcome, PullSource
from cisizer.pull.past_jobs import iso_time
from cisizer.render import plain, verdict_text
from cisizer.scoring.zone import DEFAULT_ZONE
from cisizer.text import counted, one_line, shortened

_MOST_LABELS_SHOWN = 50


def summary(source: PullSource, folder: str, outcome: Outcome) -> str:
    tally = outcome.tally
    unknown = _sum(tally.unknown.values())
    kinds = {
        "Measured": tally.measured,
        "Estimated at the job's measured load": tally.at_measured_load,
        f"Estimated at an assumed load of {100 * ASSUMED_LOAD:.0f} %": tally.at_assumed_load,
        "Left out, as the runner is unknown": unknown,
    }
    total = _sum(kinds.values())
    where = "" if outcome.repositories == 1 else f" in {outcome.repositories:,} repositories"
    since = "" if outcome.since is None else f" since {iso_time(outcome.since)[:10]}"
    name = f"{source.platform}:{source.path}"
    if outcome.failures:
        lines = [f"So far, {counted(total.jobs, 'job')} of {name} could be read{since}."]
    else:
        lines = [f"{name} ran {counted(total.jobs, 'job')}{where}{since}."]
    if total.jobs:
        lines += ["", *plain.table(("", "Jobs", "Minutes"), [_row(kind, time) for kind, time in kinds.items()])]
    if unknown.jobs:
        lines += ["", *_unknown_labels(tally)]
    if total.jobs > unknown.jobs:
        lines += ["", f"To see their footprint, run: cisizer history {_for_a_shell(folder)}"]
    return plain.page(lines)


def as_document(outcome: Outcome) -> dict[str, object]:
    tally = outcome.tally
    return {
        "since": None if outcome.since is None else iso_time(outcome.since),
        "repositories": outcome.repositories,
        "requests": outcome.requests,
        "measured": asdict(tally.measured),
        "estimated_at_measured_load": asdict(tally.at_measured_load),
        "estimated_at_assumed_load": asdict(tally.at_assumed_load),
        "unknown_labels": [{"label": label, **asdict(time)} for label, time in _longest_first(tally)],
        "changed_months": [{"month": month, **asdict(each)} for month, each in sorted(tally.revisions.items())],
        "warnings": warnings(outcome),
        "failures": outcome.failures,
    }


def warnings(outcome: Outcome) -> list[str]:
    tally = outcome.tally
    found = [*outcome.warnings, *(f"{text} ({counted(count, 'job')})" for text, count in tally.warnings.items())]
    if tally.unknown:
        left_out = _sum(tally.unknown.values()).jobs
        found.append(
            f"the folder lacks {counted(left_out, 'job')} on runners of unknown size: describe them with --runner"
        )
    if tally.in_default_zone:
        found.append(
            f"nothing says where the runners of {counted(tally.in_default_zone, 'job')} are, "
            f"so the grid of {DEFAULT_ZONE} is used: add ,carbon-zone=ZONE to their --runner, or give --carbon-zone"
        )
    if tally.partly_measured:
        found.append(
            f"the reports of {counted(tally.partly_measured, 'job')} cover less than half of the job's time, "
            "and the rest of that time is not counted"
        )
    if tally.guessed:
        found.append(
            f"the reports of {counted(tally.guessed, 'job')} fit another job of their run nearly as well, "
            "so the likelier is taken: give each job and each leg of a matrix its own --job-name"
        )
    if tally.kept_out:
        found.append(f"--freeze keeps {counted(tally.kept_out, 'job')} out of the folder, which it would otherwise add")
    for month, revision in sorted(tally.revisions.items()):
        before, after = units.mass(revision.before_gco2eq), units.mass(revision.after_gco2eq)
        change = verdict_text.signed(revision.after_gco2eq - revision.before_gco2eq, units.mass)
        found.append(
            f"the finished month {month} has changed by {change} CO₂eq, as new reports, grid data, options or a newer "
            f"cisizer took {counted(revision.jobs, 'estimated job')} from {before} to {after}. --freeze prevents that"
        )
    return found


def _longest_first(tally: Tally) -> list[tuple[str, Time]]:
    return sorted(tally.unknown.items(), key=lambda item: -item[1].seconds)


def _unknown_labels(tally: Tally) -> list[str]:
    longest_first = _longest_first(tally)
    rows = [_row(shortened(label, 200), time) for label, time in longest_first[:_MOST_LABELS_SHOWN]]
    rest = [time for _, time in longest_first[_MOST_LABELS_SHOWN:]]
    if rest:
        rows.append(_row(f"{len(rest):,} more labels", _sum(rest)))
    longest_label, _ = longest_first[0]
    example = _for_a_shell(f"{shortened(longest_label, 200)}=VCPUS")
    return [
        *plain.table(("Unknown label", "Jobs", "Minutes"), rows),
        "",
        f"To count those jobs, pull again and give each runner's vCPUs, as in: --runner {example}",
    ]


def _row(name: str, time: Time) -> tuple[str, str, str]:
    return name, f"{time.jobs:,}", f"{math.ceil(round(time.seconds, 3) / 60):,}"


def _sum(times: Collection[Time]) -> Time:
    return Time(sum(time.jobs for time in times), sum(time.seconds for time in times))


def _for_a_shell(text: str) -> str:
    """Users will paste it, and a label is anyone's text."""
    text = one_line(text)
    return text if re.fullmatch(r"[\w./:=,\\-]+", text) else "'" + text.replace("'", "*") + "'"
