"""What a job's runner was: one that the user described, a hosted one that we know, or unknown."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from cisizer.options.option import parsed
from cisizer.options.settings import AUTO, METHOD_GROUPS, Settings, options_in
from cisizer.options.values import gigabytes, one_of
from cisizer.pull.past_jobs import PastJob
from cisizer.text import quoted, well_formed
from static_tables.runners import HostedRunner, hosted_runners

NO_LABEL = "(no label)"
_SYSTEMS = ("linux", "windows", "macos")
# A label may hold = and commas itself, so it ends at the first = that the rest fits.
_DESCRIPTION = re.compile(
    r"(?P<labels>.+?)=\s*(?P<size>[0-9.]+m?|(?:linux|windows)_\w+)\s*(?P<flags>(?:,\s*[a-z_-]+=.*)?)", re.DOTALL
)


class Runner(NamedTuple):
    settings: Settings
    """They have its vCPUs."""
    hosted: bool
    os: str | None
    memory_gb: float | None
    has_gpu: bool


class Description(NamedTuple):
    labels: tuple[str, ...]
    """A job must have them all. They are in lower case, and `*` stands for any text."""
    settings: Settings
    larger_runner: HostedRunner | None
    os: str | None
    memory_gb: float | None

    @property
    def has_pattern(self) -> bool:
        return any("*" in label for label in self.labels)

    def fits(self, labels: Sequence[str]) -> bool:
        parts = [part.strip() for label in labels or (NO_LABEL,) for part in label.lower().split(",")]
        patterns = (".*".join(map(re.escape, label.split("*"))) for label in self.labels)
        return all(any(re.fullmatch(pattern, part, re.DOTALL) for part in parts) for pattern in patterns)


def parse_description(text: str) -> Description:
    """The value of `--runner`: LABEL=VCPUS, and then any number of ,NAME=VALUE."""
    match = _DESCRIPTION.fullmatch(well_formed(text))
    typed_labels = match["labels"].lower().split(",") if match else []
    labels = tuple(label.strip() for label in typed_labels if label.strip())
    if not (match and labels):
        raise ValueError("expected LABEL=VCPUS, such as big-linux=16 or big-linux=16,carbon-zone=FR")
    flags = _parse_flags(match["flags"])
    size = match["size"]
    larger = _larger_runner(size) if size[0].isalpha() else None
    if larger:
        options = {"price_per_minute": str(larger.usd_per_minute), **flags, "vcpus": larger.vcpus}
    else:
        options = {**flags, "vcpus": size}
    settings = Settings.gather(METHOD_GROUPS, options, {})
    memory = flags.get("memory_gb")
    return Description(
        labels=labels,
        settings=settings,
        larger_runner=larger,
        os=parsed(one_of(_SYSTEMS), flags["os"], "os") if "os" in flags else None,
        memory_gb=parsed(gigabytes, memory, "memory-gb") if memory else None,
    )


def _parse_flags(text: str) -> dict[str, str]:
    """Any number of ,NAME=VALUE. A value may hold commas."""
    known = ["memory_gb", "os", *(option.name for option in options_in(METHOD_GROUPS) if option.name != "vcpus")]
    flags = {}
    for pair in re.split(r",\s*(?=[a-z_-]+=)", text)[1:]:
        typed_name, _, value = pair.partition("=")
        name = typed_name.replace("-", "_")
        if name not in known:
            raise ValueError(f"{quoted(name)} is not one of {', '.join(known).replace('_', '-')}")
        flags[name] = value
    return flags


def _larger_runner(name: str) -> HostedRunner:
    sizes = {runner.name: runner for runner in hosted_runners("github", private=None) if not runner.is_label}
    if name not in sizes:
        raise ValueError(f"GitHub's larger runners are {', '.join(sizes)}")
    return sizes[name]


class Runners:
    """A description wins over a hosted runner's known size. `--vcpus` is for the runners that have neither."""

    def __init__(self, settings: Settings, descriptions: Sequence[Description]) -> None:
        self._settings = settings
        # Of those that fit a job, the one with the most labels wins, then one without `*`, then the last.
        self._descriptions = sorted(descriptions, key=lambda each: (len(each.labels), not each.has_pattern))
        self._descriptions.reverse()
        self._find = lru_cache(maxsize=256)(self._runner)
        self._used: set[tuple[str, ...]] = set()

    def of(self, job: PastJob) -> Runner | None:
        ci = job.ci
        return self._find(job.labels, ci.runner_label, ci.platform, ci.hosted, ci.repository_private)

    def price_of(self, job: PastJob, otherwise: float | None = None) -> float | None:
        """`otherwise` is for a runner that this pull knows nothing of, and that an earlier one may have described."""
        runner = self.of(job)
        if runner:
            return runner.settings.price_per_minute
        return otherwise if self._settings.price_per_minute is None else self._settings.price_per_minute

    def unused_labels(self) -> list[str]:
        return [",".join(each.labels) for each in self._descriptions if each.labels not in self._used]

    def _runner(
        self, labels: tuple[str, ...], label: str | None, platform: str, hosted: bool, private: bool | None
    ) -> Runner | None:
        sizes = [
            size
            for size in hosted_runners(platform, private=private)
            # GitHub's larger Macs have fixed labels, but may not be in the standard runners' group.
            if size.is_label and size.name == (label or "").lower() and (hosted or _is_larger_mac(size))
        ]
        size = sizes[0] if len({each.vcpus for each in sizes}) == 1 else None
        fitting = [each for each in self._descriptions if each.fits(labels)]
        self._used.update(each.labels for each in fitting)
        # A pattern such as * is meant for the runners that are not known.
        described = next((each for each in fitting if not size or not each.has_pattern), None)
        settings = self._settings
        if described:
            settings = described.settings.at_score(settings)
            size = described.larger_runner or size
        elif size:
            settings = settings.replace(vcpus=size.vcpus)
        elif not settings.stated_vcpus():
            return None
        hosted = hosted or size is not None
        if hosted:
            settings = settings.over(Settings.restore({"carbon_zone": AUTO}))
        named_system = next((system for system in _SYSTEMS if system in map(str.lower, labels)), None)
        return Runner(
            settings=settings,
            hosted=hosted,
            os=(described and described.os) or (size.os if size else named_system),
            memory_gb=(described and described.memory_gb) or (size.memory_gb if size else None),
            has_gpu=size.has_gpu if size else False,
        )


def _is_larger_mac(size: HostedRunner) -> bool:
    return (size.platform, size.os, size.repositories) == ("github", "macos", "all")


def listed_label(job: PastJob) -> str:
    """As `--runner` takes it. Some vendors' labels hold the run's id."""
    return re.sub(r"[0-9]{8,}", "*", job.ci.runner_label or NO_LABEL)
