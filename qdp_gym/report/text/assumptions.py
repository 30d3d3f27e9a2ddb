"""The assumptions behind a problem's figures."""

from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import notes_of, words_of
from qdp_gym.report.text.units import duration, percent


def assumptions(problem: BaseProblem) -> list[str]:
    """List the assumptions in the problem's notes, then those about its horizon and its demand."""
    stated = notes_of(problem).assumptions or ["The numbers of the problem are taken as they were given."]
    return [*stated, _about_horizon(problem), _about_demand(problem)]


def _about_horizon(problem: BaseProblem) -> str:
    length = duration(problem, problem.horizon)
    if problem.cycles > 1:
        return f"The pattern of demand repeats every {length}, and the figures are long-run averages."
    text = f"The plan covers {length}"
    if problem.clock:
        text += f" from {problem.time_labels()[0]}"
    if present := problem.workload.initial_customers:
        text += f", with {words_of(problem)._counted(present, 'customers')} at first"
    return text + "."


def _about_demand(problem: BaseProblem) -> str:
    levels, probabilities = problem.demand_levels
    if len(levels) == 1:
        return "Arrivals vary by chance around a known pattern. Long stretches of unusual demand are not modelled."
    listed = ", ".join(f"{level:.3g} ({percent(share)})" for level, share in zip(levels, probabilities, strict=True))
    return f"Demand is one of these multiples of its usual level, and which one is not known in advance: {listed}."
