"""Which grid, and which PUE."""

import os
from typing import NamedTuple

from cisizer.options.settings import AUTO, Settings
from cisizer.record.ci import identify_job
from cisizer.report.model import ASKED_FOR, ZoneChoice
from cisizer.report.recording import CiJob
from static_tables.credits import Credit
from static_tables.regions import DEFAULT_PUE, Region, parse_region
from static_tables.zones import missing_table_warning, regions_meant

DEFAULT_ZONE = "DE"


class Zone(NamedTuple):
    code: str
    choice: ZoneChoice
    warning: str | None = None
    typed: str | None = None
    """The sub-zone to ask a service for, such as CA-AB where `code` is only CA."""
    credits: tuple[Credit, ...] = ()


def choose_pue(settings: Settings) -> float:
    return settings.pue or (settings.cloud_region.pue if settings.cloud_region else DEFAULT_PUE)


def choose_zone(settings: Settings, job: CiJob | None) -> Zone:
    zone = _first_known_zone(settings, job)
    if settings.cloud_region:  # It may have given only the PUE.
        zone = zone._replace(credits=(settings.cloud_region.credit,))
    # With a known intensity the zone changes no figure, so there is nothing to warn of.
    return zone if settings.carbon_intensity is None else zone._replace(warning=None)


def job_for_zone(settings: Settings) -> CiJob | None:
    """The CI job around a command that records nothing. It is looked at only for `--carbon-zone auto`."""
    if not settings.carbon_zone or settings.carbon_zone.code != AUTO:
        return None
    job = identify_job(os.environ, settings.proc_path)
    return CiJob.model_validate(job) if job else None


def _first_known_zone(settings: Settings, job: CiJob | None) -> Zone:
    zone, region = settings.carbon_zone, settings.cloud_region
    if zone and zone.code != AUTO:
        regions = regions_meant(settings.texts["carbon_zone"], zone)
        grids = {(each.zone, each.own_grid) for each in regions}
        if len(grids) == 1:
            return _zone_of(regions[0], ZoneChoice(by="option", reason=f"it is the grid of {regions[0].full_name}"))
        reason = f"it is the grid of {zone.place}" if zone.place else ASKED_FOR
        return Zone(zone.code, ZoneChoice(by="option", reason=reason), zone.warning, zone.typed)
    if region:
        return _zone_of(region, ZoneChoice(by="cloud-region", reason=f"it is the grid of {region.full_name}"))
    if zone and job and job.hosted:
        return _hosted_runner_zone(job)
    reason = "nothing on the runner says where it is" if zone else "no zone was given"
    return Zone(DEFAULT_ZONE, ZoneChoice(by="default", reason=reason))


def _hosted_runner_zone(job: CiJob) -> Zone:
    """A variable such as AWS_REGION often names a deployment target, so only the runner itself is evidence."""
    if job.platform == "gitlab" and not job.runner_region:
        reason = "GitLab.com's hosted runners are in gcp:us-east1"
        return Zone(parse_region("gcp:us-east1").zone, ZoneChoice(by="hosted-runner", reason=reason))
    try:
        region = parse_region(job.runner_region or "")
    except ValueError:
        reason = f"{'GitLab.com' if job.platform == 'gitlab' else 'GitHub'}'s hosted runners are in the US"
        if job.runner_region:
            reason += f", and the grid of {job.runner_region} is not known"
        return Zone("US", ZoneChoice(by="hosted-runner", reason=reason))
    return _zone_of(region, ZoneChoice(by="runner-region", reason=f"the runner is in {region.full_name}"))


def _zone_of(region: Region, choice: ZoneChoice) -> Zone:
    grid = region.own_grid
    warning = missing_table_warning(f"The grid of {region.full_name} ({grid})", grid, region.zone) if grid else None
    return Zone(region.zone, choice, warning, grid, (region.credit,))
