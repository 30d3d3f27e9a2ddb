"""The `qdp-gym vary` command."""

from typing import Annotated, Any

from typer import Argument

import qdp_gym as qdp
from qdp_gym.cli import arguments, flags
from qdp_gym.cli.fit_flags import read_numbers
from qdp_gym.cli.output import print_json, print_result, print_table, print_warning


def vary_command(
    source: flags.ProblemName,
    key: Annotated[
        str,
        Argument(
            metavar="KEY",
            help="A key of the problem file, such as servers, costs.waiting, demand.prices[0] or "
            "service_level[0].probability. A network's are such as station.icu.servers, class.planned.arrivals, "
            "class.planned.costs.blocking or class.urgent.overflow.ward.cost; there, arrivals and service stand "
            "for those of every class. The key demand.steepness is a power of demand.response, and so multiplies "
            "the elasticity at every price.",
        ),
    ],
    values: Annotated[
        str,
        Argument(
            metavar="VALUES",
            help="The values, such as 0.5,1,2. Each replaces a number, or multiplies every entry of a list. For "
            "service.pmf, or a class's service, each multiplies the durations.",
        ),
    ],
    target: flags.Targets = None,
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
    """Show how the policy and its value change with one number.

    It solves the problem at each value, and simulates every policy on common random numbers. It prints the value, the
    mean price or quota, the share of decisions that change, and the value of the unchanged policy, which is what you
    would earn if the problem file were wrong.
    """
    from qdp_gym.problem.varying import effect
    from qdp_gym.report.text.tariff import tariff_rows
    from qdp_gym.report.text.variations import (
        describe_effect,
        variation_part_tables,
        variation_rows,
        variation_warnings,
    )

    problem = arguments.read_problem(source, target)
    policy_class = arguments.read_policy_class(problem, count_blocks, period_blocks, actions, repeat)
    options: dict[str, Any] = {"episodes": episodes} if episodes else {}
    options |= arguments.read_options(option, "key", "values")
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
    for warning in variation_warnings(key, variations):
        print_warning(warning)
    kind, original = effect(problem, key)
    if as_json:
        rows = [variation.to_dict() for variation in variations]
        print_json({"key": key, "effect": kind, "original": original, "variations": rows})
        return
    print_result(describe_effect(kind, key, original))
    print_table(variation_rows(key, variations))
    for title, table in variation_part_tables(variations).items():
        print_table(table, title)
    if policy_class is None:
        return
    for variation in variations:
        if variation.solution and (tariff := tariff_rows(variation.problem, variation.solution.policy, policy_class)):
            print_table(tariff, f"With {key} at {variation.setting:g}")
