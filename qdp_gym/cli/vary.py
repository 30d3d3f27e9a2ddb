"""qdp-gym vary"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import qdp_gym as qdp
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.fit import read_numbers
from qdp_gym.cli.output import print_json, print_result, print_table, print_warning
from qdp_gym.numerics.round_off import denoised

if TYPE_CHECKING:
    from qdp_gym.harness.studies.vary import Variation
    from qdp_gym.results.evaluation import Evaluation


_EFFECTS = {
    "replace": "Each setting replaces {key}, which was {original}.",
    "multiply": "Each setting multiplies every entry of {key}, which were {original}; 1 changes nothing.",
    "stretch": "Each setting multiplies the durations; 1 changes nothing.",
    "power": "Each setting is a power of demand.response, whose entries were {original}; 1 changes nothing.",
}


def vary_command(
    source: flags.ProblemName,
    key: Annotated[str, Argument(metavar="KEY", help="Such as servers, costs.waiting or demand.steepness.")],
    values: Annotated[str, Argument(metavar="VALUES", help="Such as 0.5,1,2. For a list, factors that scale it.")],
    method: flags.MethodName = "qdp",
    option: flags.MethodOptions = None,
    count_blocks: flags.CountBlocks = None,
    period_blocks: flags.PeriodBlocks = None,
    repeat: flags.Repeat = None,
    actions: flags.Actions = None,
    episodes: flags.Episodes = None,
    seed: flags.Seed = 0,
    workers: flags.Workers = None,
    as_json: flags.AsJson = False,
    max_memory: flags.MaxMemory = None,
) -> None:
    """Show how the policy and its value move as one number varies."""
    from qdp_gym.problem.varying import effect
    from qdp_gym.report.text.tables import as_rows
    from qdp_gym.report.text.tariff import tariff_rows
    from qdp_gym.report.text.wording import UNSETTLED

    problem = qdp.load_problem(source)
    policy_class = arguments.read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    options: dict[str, Any] = ({"episodes": episodes} if episodes else {}) | arguments.read_options(
        option, "key", "values"
    )
    variations = qdp.vary(
        problem,
        key,
        read_numbers(values, "VALUES"),
        method,
        seed=seed,
        workers=workers,
        policy_class=policy_class,
        **options,
    )
    for variation in variations:
        if variation.message:
            print_warning(f"with {key} at {variation.setting:g}: {variation.message}")
        if variation.evaluation and not variation.evaluation.settled:
            print_warning(f"with {key} at {variation.setting:g}: {UNSETTLED}")
    kind, original = effect(problem, key)
    if as_json:
        rows = [variation.to_dict() for variation in variations]
        print_json({"key": key, "effect": kind, "original": original, "variations": rows})
        return
    print_result(_EFFECTS[kind].format(key=key, original=_briefly(original)))
    print_table(as_rows([_record(key, variation) for variation in variations]))
    for variation in variations if policy_class else ():
        if variation.solution and (tariff := tariff_rows(variation.problem, variation.solution.policy, policy_class)):
            print_result(f"\nWith {key} at {variation.setting:g}")
            print_table(tariff)


def _briefly(original: Any) -> str:
    import numpy as np

    if isinstance(original, list):
        return f"from {np.min(original):g} to {np.max(original):g}"
    return "not set" if original is None else f"{original:g}"


def _record(key: str, variation: "Variation") -> dict[str, str]:
    from qdp_gym.problem.words import action_word
    from qdp_gym.report.text.tables import experience

    evaluation, mean, changed = variation.evaluation, variation.mean_action, variation.changed_share
    return {
        key: f"{variation.setting:g}",
        "value": _value(evaluation) if evaluation else "infeasible",
        "standard error": _standard_error(evaluation) if evaluation else "-",
        "unchanged policy": _value(variation.unchanged) if variation.unchanged else "-",
        f"mean {action_word(variation.problem)}": "-" if mean is None else f"{mean:z.4g}",
        "decisions changed": "-" if changed is None else f"{changed:.0%}",
    } | (experience(variation.problem, evaluation) if evaluation else {})


def _standard_error(evaluation: "Evaluation") -> str:
    return f"{denoised(evaluation.standard_error, evaluation.value, evaluation.revenue):.2g}"


def _value(evaluation: "Evaluation") -> str:
    from qdp_gym.report.text.wording import number

    return number(evaluation.value) + (f" ({evaluation.verdict})" if evaluation.verdict else "")
