"""A user's own solver on flow shops that are no files: the benchmark's instances, and those in memory."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.files import cache_folder, file_name, write_atomically
from mbotune.solver.formats.sources import benchmark_names
from mbotune.solver.formats.writing import as_text
from mbotune.solver.problem import benchmark
from mbotune.solver.problem.instance import Instance
from mbotune.solver.tunable.instances import default_unseen, instance_record
from mbotune.tuning.definition.contract import LoadedInstance
from mbotune.tuning.definition.profile import InstanceRecord, Profile
from mbotune.tuning.definition.schema import ObjectiveTable
from mbotune.tuning.programs.instances import Sources, UserInstance
from mbotune.tuning.programs.program import Program
from mbotune.tuning.programs.solver_table import SolverTable


class ShopProgram(Program):
    """Gives a solver each such flow shop as a file in Ruiz's layout.

    If all instances are the benchmark's, a cost is taken for a makespan, and is scored against the best-known one.
    """

    def __init__(
        self,
        table: SolverTable,
        objective: ObjectiveTable,
        space: Mapping[str, Any],
        tuning: Sources,
        unseen: Sources | None,
        folder: Path,
    ) -> None:
        self._shop_records: dict[Path, InstanceRecord] = {}
        tuning = self._as_files(tuning, folder)
        if unseen is None:
            shops = [self._shop_records.get(Path(each.get("file", ""))) for each in tuning]
            known = [shop.known_as if shop else None for shop in shops]
            unseen = [{"file": name} for name in default_unseen(known)]
        super().__init__(table, objective, space, tuning, self._as_files(unseen, folder), folder)
        shops = [self._shop_of(each.problem) for each in self._instances]
        is_plain_cost = (objective.measure, objective.direction, objective.aggregate) == ("cost", "minimize", None)
        self._has_references = is_plain_cost and all(shop and shop.reference for shop in shops)

    def _as_files(self, sources: Sources, folder: Path) -> Sources:
        files: list[Mapping[str, Any]] = []
        for source in sources:
            shops = _shops_of(source, folder)
            if source.get("name") is not None and len(shops) > 1:
                raise InputError(f"{source['file']} stands for {len(shops)} instances, so it cannot take one name")
            kept = {key: value for key, value in source.items() if key != "instance"}
            files += [{"name": shop.name} | kept | {"file": str(self._written(shop))} for shop in shops]
            if not shops:
                files.append(source)
        return files

    def _written(self, shop: Instance) -> Path:
        file = cache_folder() / "instances" / shop.fingerprint / f"{file_name(shop.name)}.txt"
        if not file.exists():
            write_atomically(file, as_text(shop))
        self._shop_records[file] = instance_record(shop, benchmark.identify(shop), {}, {})
        return file

    def _shop_of(self, instance: UserInstance) -> InstanceRecord | None:
        return self._shop_records.get(instance.path) if instance.path else None

    def profile(self) -> Profile:
        if not self._has_references:
            return super().profile()
        return replace(super().profile(), objective=replace(self._objective, measure="deviation", aggregate="mean"))

    def instances(self) -> list[LoadedInstance[UserInstance]]:
        return [each._replace(record=self._described(each)) for each in super().instances()]

    def _described(self, instance: LoadedInstance[UserInstance]) -> InstanceRecord:
        """Returns an instance's record with what is known of its flow shop."""
        record, shop = instance.record, self._shop_of(instance.problem)
        if shop is None:
            return record
        record = replace(record, known_as=shop.known_as, family=shop.family, features=shop.features | record.features)
        if len(self._shop_records) == len(self._instances):  # all instances must have the same kinds of class
            record = replace(record, classes=shop.classes)
        if self._has_references:
            record = replace(record, reference=shop.reference, reference_kind=shop.reference_kind)
        return record


def _shops_of(source: Mapping[str, Any], folder: Path) -> Sequence[Instance]:
    """Returns the flow shops that an entry stands for. A file goes before a benchmark name."""
    if "instance" in source:
        return [source["instance"]]
    text = source.get("file", "")
    names = benchmark_names(text)
    if not names or os.path.exists(folder / text) or glob.glob(text, root_dir=folder):  # noqa: PTH110, PTH207
        return []
    return list(map(benchmark.generate, names))


def names_shops(sources: Sources) -> bool:
    """Returns whether any of these entries needs a `ShopProgram`."""
    return any("instance" in source or benchmark_names(source.get("file", "")) for source in sources)
