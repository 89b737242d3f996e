"""Which job and which run a report is of, how that run went, and what its figure stands for."""

import hashlib
from typing import Literal, NamedTuple

from pydantic import Field

from cisizer.power.models import describe_coverage
from cisizer.report.base import Amount, Items, Model, Seconds
from cisizer.report.model import GridReport, Report
from cisizer.report.recording import DESCRIBED, CiJob


class Job(NamedTuple):
    """What a report does not say is empty."""

    repository: str = ""
    workflow: str = ""
    name: str = ""

    @property
    def label(self) -> str:
        return " / ".join(filter(None, self)) or "(unnamed job)"


class ListedJob(Model):
    """One attempt of a job that had a runner, as the platform's API lists it.

    `pull` keeps one of these for each job that has no file of its own in the folder.
    """

    cisizer_job: Literal[1] = 1
    ci: CiJob
    start: float | None = Field(None, ge=0, le=8e9)
    """In Unix seconds."""
    seconds: Seconds | None = None
    """None while it runs."""
    usd_per_minute: Amount | None = None
    run_keys: Items[str] = []
    """In hexadecimal: those of the reports that `pull` found to be this job's."""
    is_guess: bool = False


def job_of(report: Report) -> Job:
    return job_named_by(report.ci) if report.ci else Job()


def job_named_by(ci: CiJob) -> Job:
    # A GitLab pipeline's name often holds the branch or the commit's title, and a job's name is unique without it.
    workflow = None if ci.platform == "gitlab" else ci.workflow
    return Job(ci.repository or "", workflow or "", ci.job or "")


def is_measured(report: Report) -> bool:
    """An estimate from before the field `measured` says so only in its scope's reason."""
    return report.measured and report.cpu.scope_reason != DESCRIBED


def assumes_its_zone(report: Report | GridReport) -> bool:
    """Whether its carbon is that of the default zone, because nothing said where the job ran."""
    choice = report.carbon_zone_choice
    return choice is not None and choice.by == "default" and report.carbon_source != "user-provided"


def covers(report: Report) -> str:
    """What the report's energy covers, such as "the CPU only" or "the whole machine"."""
    from_own_watts = report.hardware.gives_the_watts_of(report.power_model)
    return describe_coverage(component_names(report), from_own_watts=from_own_watts)


def component_names(report: Report) -> list[str]:
    """A report that was cut down to its core has no components, and names them only in its methodology."""
    if report.components:
        return [part.name for part in report.components]
    of_the_model = {"fitted": ["cpu", "rest"], "specpower": ["server"], "green-algorithms": ["cpu", "memory"]}
    additions = [name for name in ("memory", "gpu") if name in report.methodology.split("+")]
    return of_the_model.get(report.power_model, ["cpu"]) + additions


def has_failed(report: Report) -> bool:
    """A cancelled run counts as failed."""
    return bool(report.exit_status) or (report.ci is not None and report.ci.status in ("failure", "cancelled"))


def run_key(report: Report) -> bytes:
    identity = report.run_id or (job_of(report), _figures_that_identify(report))
    return hashlib.blake2b(ascii((report.start_time.timestamp(), identity)).encode(), digest_size=16).digest()


def _figures_that_identify(report: Report) -> tuple[float, ...]:
    """Scoring again changes energy and carbon. But several estimates may be given one start, in whole seconds."""
    work = (report.duration_seconds, report.cpu.cpu_seconds)
    start_is_unique = report.recording and (is_measured(report) or report.start_time.microsecond)
    return work if start_is_unique else (*work, report.energy_kwh, report.carbon_gco2eq)


class CopyRank(NamedTuple):
    """Of a run's copies, the greatest counts: the whole run over a part, then the one that was scored last.

    Of copies that do not say when they were scored, one with published grid data is taken to be the later.
    """

    milliseconds: int
    scored_unix_seconds: float
    """0 if the report does not say."""
    observed: bool
    carbon_gco2eq: float
    energy_kwh: float

    def is_tied_with(self, other: "CopyRank") -> bool:
        """Whether only their figures tell the two apart, so that nothing says which is right."""
        with_the_others_figures = self._replace(carbon_gco2eq=other.carbon_gco2eq, energy_kwh=other.energy_kwh)
        return self != other and with_the_others_figures == other


def copy_rank(report: Report) -> CopyRank:
    return CopyRank(
        milliseconds=round(1000 * report.duration_seconds),
        scored_unix_seconds=report.scored_time.timestamp() if report.scored_time else 0.0,
        observed=report.intensity.method == "observed",
        carbon_gco2eq=report.carbon_gco2eq,
        energy_kwh=report.energy_kwh,
    )
