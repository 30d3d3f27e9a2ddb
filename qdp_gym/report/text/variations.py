"""The result of `vary`, as sentences and rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qdp_gym.harness.studies.vary import Variation
from qdp_gym.numerics.round_off import denoised
from qdp_gym.policy.schedule import needs_no_policy
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.problem.words import action_word
from qdp_gym.report.text.parts import compared_part_tables
from qdp_gym.report.text.tables import Rows, as_rows, waits_and_losses
from qdp_gym.report.text.units import number
from qdp_gym.report.text.wording import NO_STEADY_STATE, constraints_name
from qdp_gym.results.evaluation import Evaluation

_EFFECTS = {
    "replace": "Each setting replaces {key}, which was {original}.",
    "multiply": "Each setting multiplies every entry of {key}, which were {original}; 1 changes nothing.",
    "stretch": "Each setting multiplies the durations; 1 changes nothing.",
    "power": "Each setting is a power of demand.response, whose entries were {original}; 1 changes nothing.",
}


def describe_effect(effect: str, key: str, original: Any) -> str:
    """Say what a setting does to the `original` value of `key`, which is a number, a list or None."""
    if effect == "stretch":
        return _EFFECTS[effect]
    if isinstance(original, list):
        summary = f"from {np.min(original):g} to {np.max(original):g}"
    else:
        summary = "not set" if original is None else f"{original:g}"
    return _EFFECTS[effect].format(key=key, original=summary)


def variation_rows(key: str, variations: Sequence[Variation]) -> Rows:
    """Tabulate the value, the decisions, the waits and the losses at each setting of `key`."""
    has_money = any(each.problem.description.has_money for each in variations)
    return as_rows([_record(key, variation, has_money) for variation in variations])


def variation_part_tables(variations: Sequence[Variation]) -> dict[str, Rows]:
    """Tabulate the figures of the stations and the classes at each setting. The keys are titles."""
    scored = {f"{each.setting:g}": each.evaluation for each in variations if each.evaluation}
    return compared_part_tables(variations[0].problem, scored)


def variation_warnings(key: str, variations: Sequence[Variation]) -> Iterator[str]:
    """Yield why a setting lacks a result, or why its result is in doubt."""
    for variation in variations:
        if variation.message:
            yield f"with {key} at {variation.setting:g}: {variation.message}"
        if variation.evaluation and not variation.evaluation.settled:
            yield f"with {key} at {variation.setting:g}: {NO_STEADY_STATE}"


def _record(key: str, variation: Variation, has_money: bool) -> dict[str, str]:
    evaluation = variation.evaluation
    mean_action = variation.mean_action
    record = {key: f"{variation.setting:g}"}
    if has_money:
        record["value"] = _value(evaluation) if evaluation else "infeasible"
        record["standard error"] = _standard_error(evaluation) if evaluation else "-"
        if not needs_no_policy(variation.problem):
            record["unchanged policy"] = _value(variation.unchanged) if variation.unchanged else "-"
    else:
        record[constraints_name(variation.problem)] = (evaluation.verdict or "") if evaluation else "infeasible"
    if isinstance(variation.problem, TabularProblem):  # decisions are compared between tables of actions
        record[f"mean {action_word(variation.problem)}"] = "-" if mean_action is None else f"{mean_action:z.4g}"
        record["decisions changed"] = "-" if variation.changed_share is None else f"{variation.changed_share:.0%}"
    if evaluation:
        record |= waits_and_losses(variation.problem, evaluation)
    return record


def _standard_error(evaluation: Evaluation) -> str:
    return f"{denoised(evaluation.standard_error, evaluation.value, evaluation.revenue):.2g}"


def _value(evaluation: Evaluation) -> str:
    value = number(evaluation.value)
    return f"{value} ({evaluation.verdict})" if evaluation.verdict else value
