"""What was understood of an instance, so that its user can see whether it is the right shop."""

from collections.abc import Sequence

from mbotune.base.files import printable
from mbotune.solver.problem.benchmark import best_known_makespans, identify
from mbotune.solver.problem.instance import Instance, Times
from mbotune.solver.problem.units import NAMES

_CORNER = 4


def what_was_read(instance: Instance) -> list[str]:
    """Returns lines on how an instance's file was read; none for an instance that came from no file."""
    if not instance.reading:
        return []
    jobs = instance.job_names if instance.jobs <= 8 else (*instance.job_names[:6], "…", instance.job_names[-1])
    starts = ", with initial setups" if instance.initial_setup.any() else ""
    lines = [
        f"machines  {' → '.join(instance.machine_names)}",
        f"jobs      {', '.join(jobs)}",
        f"times     {instance.reading.times}",
        f"unit      {NAMES[instance.unit] if instance.unit else 'not named'}",
        f"setups    {instance.reading.setups}{starts}",
    ]
    return list(map(printable, lines))


def summary(instance: Instance) -> str:
    parts = [
        f"{instance.jobs} jobs × {instance.machines} machines",
        f"processing times {instance.time(instance.processing.min())} to {instance.time(instance.processing.max())}",
        f"setups up to {instance.time(instance.setup.max())}",
    ]
    if instance.initial_setup.any():
        parts.append(f"initial setups up to {instance.time(instance.initial_setup.max())}")
    if known_as := identify(instance):
        parts.append(f"the benchmark's {known_as}, best known {best_known_makespans()[known_as]}")
    return f"{printable(instance.name)}: {', '.join(parts)}"


def overview(instances: Sequence[Instance]) -> str:
    """Returns instances in words. A single one is shown with the corners of its tables."""
    lines = [line for instance in instances for line in (summary(instance), *what_was_read(instance))]
    if len(instances) == 1:
        (instance,) = instances
        jobs, machines = instance.job_names, instance.machine_names
        lines += ["", *_corners(instance, "processing", instance.processing, jobs, machines)]
        for machine in dict.fromkeys((0, instance.machines - 1)) if instance.setup.any() else ():
            title = f"{machines[machine][:20]}: from \\ to"
            lines += ["", *_corners(instance, title, instance.setup[machine], jobs, jobs)]
    return "\n".join(lines)


def _corners(instance: Instance, title: str, times: Times, down: Sequence[str], across: Sequence[str]) -> list[str]:
    def shown(count: int) -> list[int | None]:
        return [*range(count)] if count <= _CORNER + 2 else [*range(_CORNER), None, count - 1]

    def name(names: Sequence[str], at: int | None) -> str:
        return "…" if at is None else printable(names[at][:20])

    columns = shown(len(across))
    table = [[printable(title), *(name(across, column) for column in columns)]]
    for row in shown(len(down)):
        cells = ["…" if row is None or at is None else str(instance.time(times[row, at])) for at in columns]
        table.append([name(down, row), *cells])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]
