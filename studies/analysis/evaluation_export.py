"""An evaluation as data."""

from typing import Any

from mbotune.studies.analysis.evaluation import Evaluation
from mbotune.studies.analysis.export import SET_KEYS, gain_keys, parameter_keys, provenance, score_keys
from mbotune.tuning.objective import MeanDifference


def evaluation_document(evaluation: Evaluation) -> dict[str, Any]:
    """Returns the export of an evaluation: each configuration's means, and the gains of pairs."""
    header, objective = evaluation.header, evaluation.objective
    document = provenance(evaluation.history, header, evaluation.outcome.trials)
    document["configurations"] = [
        {"name": named.name, "group": named.group, **parameter_keys(header, named.configuration)}
        | {SET_KEYS[where]: score_keys(evaluation, named.configuration, on) for where, on in evaluation.sets.items()}
        for named in header.baselines
    ]
    document["pairs"] = [
        {"instances": pair.where, "name": pair.entry.name, "over": pair.over.name}
        | gain_keys(evaluation, pair.gain, "gain")
        | ({"on_these_instances": gain_keys(evaluation, pair.on_these, "gain")} if pair.on_these else {})
        for pair in evaluation.pairs
    ]
    document["by_instance"] = []
    for where, instances in evaluation.sets.items():
        means = {entry.name: evaluation.mean_scores(entry, instances).mean(axis=1) for entry in evaluation.entries}
        for row, index in enumerate(instances):
            figures = {name: float(f"{own[row]:.12g}") for name, own in means.items()}
            document["by_instance"].append(
                {"instance": header.instances[index].name, "instances": where, "means": figures}
            )
    if evaluation.states_objective:
        document["objective"] = header.objective.as_keys()
    if isinstance(objective, MeanDifference):
        document["gains_in_own_unit"] = True
    return document
