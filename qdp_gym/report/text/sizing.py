"""The result of `size`, as sentences and rows."""

from collections.abc import Iterator

from qdp_gym.harness.studies.sizing import SizeRow, Sizing
from qdp_gym.problem.words import action_word, words_of
from qdp_gym.report.text.tables import Rows, as_rows, waits_and_losses
from qdp_gym.report.text.units import money, money_rate, rate_of, rounded
from qdp_gym.report.text.wording import constraints_name

_MOST_SIZES_SHOWN = 15
_LOW_ADMISSIONS = 0.8  # an answer that admits under this share of what another size admits gets a note


def size_answer(sizing: Sizing) -> str:
    """State the recommended size and the reason for it, or that no size is enough."""
    problem = sizing.problem
    words = words_of(problem)
    constraints = constraints_name(problem)
    if sizing.best is None:
        noun = words._plural(sizing.key)
        return f"No number of {noun} is enough to meet the {constraints}, of those tried up to {sizing.largest:,}."
    advice = f"Have {words._counted(sizing.best.size, sizing.key)}"
    if sizing.current == sizing.size:
        advice += ", as now"
    elif sizing.current is not None:
        advice += f", in place of {sizing.current:,}"
    if sizing.cost is None:
        return f"{advice}: the fewest that meet the {constraints}."
    condition = f" that meets the {constraints}" if problem.constraint_count else ""
    return f"{advice}: the most profitable number{condition}, at {money_rate(problem, sizing.cost)} for each."


def shown_sizes(sizing: Sizing) -> list[SizeRow]:
    """Select the current size and those nearest to the answer, in rising order."""
    centre = sizing.largest if sizing.size is None else sizing.size
    nearest = sorted(sizing, key=lambda row: (row.size != sizing.current, abs(row.size - centre)))
    return sorted(nearest[:_MOST_SIZES_SHOWN], key=lambda row: row.size)


def size_rows(sizing: Sizing) -> Rows:
    """Tabulate the verdict, earnings, waits, losses and occupancy of each size that is shown."""
    problem = sizing.problem
    rate = rate_of(problem)
    shown = shown_sizes(sizing)

    def record(row: SizeRow) -> dict[str, str]:
        admitted = None if sizing.is_held else row.evaluation.metrics.get("admitted")
        return {
            words_of(problem)._plural(sizing.key): f"{row.size} *" if _is_fallback(sizing, row) else str(row.size),
            constraints_name(problem): row.verdict or "",
            f"earns {rate.per}": money(problem, row.net * rate.factor),
            f"admitted {rate.per}": "" if admitted is None else rounded(admitted * rate.factor),
            **waits_and_losses(problem, row.judged, (each.judged for each in shown)),
            "present 50/95/99%": " / ".join(map(str, row.occupancy.values())),
        }

    return as_rows([record(row) for row in shown])


def size_notes(sizing: Sizing) -> Iterator[str]:
    """Yield the notes that go under the table of sizes."""
    problem = sizing.problem
    shown = shown_sizes(sizing)
    if constraints := shown[0].evaluation._constraints:
        yield f"Required: {'; '.join(constraint.description for constraint in constraints)}."
    if sizing.key not in problem.menus:
        yield "The same policy is used at every size." if sizing.is_held else "Each size has its own best policy."
    if any(_is_fallback(sizing, row) for row in shown):
        yield f"* No policy was found that meets the {constraints_name(problem)}, so this is the most cautious one."
    if _suppresses_demand(sizing, shown):
        yield (
            f"That size is enough only because the {action_word(problem)} keeps {words_of(problem).customers} away. "
            "To size for today's demand, give today's policy; to weigh the lost demand, give a cost for each."
        )


def _is_fallback(sizing: Sizing, row: SizeRow) -> bool:
    """Whether solving found no feasible policy at this size, so that the most cautious one was scored."""
    return not (sizing.is_held or row.solution)


def _suppresses_demand(sizing: Sizing, shown: list[SizeRow]) -> bool:
    """Whether the smallest feasible size is feasible only because its policy admits far fewer customers."""
    if sizing.best is None or sizing.cost is not None or sizing.is_held:
        return False
    most_admitted = max(row.evaluation.metrics.get("admitted", 0.0) for row in shown)
    return sizing.best.evaluation.metrics.get("admitted", 0.0) < _LOW_ADMISSIONS * most_admitted
