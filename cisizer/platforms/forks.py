"""What cannot be true of a job. Anyone can open a pull request from a fork, and store any figures in its run."""

from cisizer.attempts import Claim
from cisizer.report.model import JOULES_PER_KWH
from cisizer.scoring.slips import DIRTIEST_G_PER_KWH

MOST_WATTS = 5000


def is_absurd(claim: Claim) -> bool:
    energy_kwh = claim.rank.energy_kwh
    is_too_dirty = claim.rank.carbon_gco2eq > 2 * DIRTIEST_G_PER_KWH * energy_kwh
    return is_too_much(energy_kwh, claim.seconds) or is_too_dirty


def is_too_much(energy_kwh: float, seconds: float) -> bool:
    return energy_kwh > MOST_WATTS * seconds / JOULES_PER_KWH
