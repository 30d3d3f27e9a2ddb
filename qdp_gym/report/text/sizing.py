"""The result of `size`, as sentences and rows."""

from collections.abc import Iterator

from qdp_gym.harness.studies.sizing import SizeRow, Sizing
from qdp_gym.policy.schedule import needs_no_policy
from qdp_gym.problem.words import action_word, notes_of, words_of
from qdp_gym.report.text.network import bottleneck_statement
from qdp_gym.report.text.parts import PRESENT, PRESENT_NOTE
from qdp_gym.report.text.tables import Rows, as_rows, constraint_columns, waits_and_losses
from qdp_gym.report.text.units import money, money_rate, rate_of, rounded
from qdp_gym.report.text.wording import constraints_name, listed

_MOST_SIZES_SHOWN = 15
_LOW_ADMISSIONS = 0.8  # an answer that admits under this share of what another size admits gets a note


def size_answer(sizing: Sizing) -> str:
    """State the recommended size and the reason for it, or that no size is enough."""
    problem = sizing.problem
    constraints = constraints_name(problem)
    if sizing.log_check and sizing.log_check.is_broken:
        constraints += " in the model"
    condition = f"With {listed(sizing.changes)}, " if sizing.changes else ""
    if sizing.best is None:
        refusal = f"number of {sized_noun(sizing)} is enough to meet the {constraints}"
        return f"{condition}{'no' if condition else 'No'} {refusal}, of those tried up to {sizing.largest:,}."
    amounts = [words_of(problem)._counted(count, _short_key(sizing, key)) for key, count in sizing.best.sizes.items()]
    advice = f"{condition}{'have' if condition else 'Have'} {listed(amounts)}"
    if is_joint(sizing):
        reason = "none can be reduced" + ("" if sizing.cost is None else " to any gain")
        met = f"they meet the {constraints}, and " if problem.constraint_count else ""
        return f"{advice}: {met}{reason}."
    if (today := todays_size(sizing)) is not None:
        advice += ", as now" if today == sizing.size else f", in place of {today:,}"
    if sizing.cost is None:
        return f"{advice}: the fewest that meet the {constraints}."
    met = f" that meets the {constraints}" if problem.constraint_count else ""
    best = "most profitable" if earns(sizing) else "cheapest"
    return f"{advice}: the {best} number{met}, at {money_rate(problem, sizing.cost)} for each."


def is_joint(sizing: Sizing) -> bool:
    """Whether several things were sized together."""
    return len(sizing._capacities) > 1


def sized_noun(sizing: Sizing) -> str:
    """The word for what was sized, such as "beds" or "beds at icu"."""
    keys = [each.kind if is_joint(sizing) else _short_key(sizing, each.key) for each in sizing._capacities]
    return listed([words_of(sizing.problem)._plural(key) for key in dict.fromkeys(keys)])


def todays_size(sizing: Sizing) -> int | None:
    """The problem's own size, unless that is only a fit's stand-in, such as the most that a log shows at once."""
    is_stand_in = notes_of(sizing.problem)._is_placeholder
    return None if any(is_stand_in(each.kind) for each in sizing._capacities) else sizing.current


def shows_money(sizing: Sizing) -> bool:
    """Whether the answer depends on money, or the problem states real amounts."""
    description = sizing.problem.description
    return sizing.cost is not None or (description.has_money and not description.is_money_nominal)


def earns(sizing: Sizing) -> bool:
    """Whether there is any revenue. If not, a net value is shown as a cost."""
    return any(row.evaluation.revenue for row in sizing)


def net_by_rate(sizing: Sizing, row: SizeRow) -> tuple[str, float]:
    """A heading such as "earns a day" or "costs a week", and the amount of one size under it."""
    rate = rate_of(sizing.problem)
    verb, sign = ("earns", 1) if earns(sizing) else ("costs", -1)
    return f"{verb} {rate.per}", sign * row.net * rate.factor


def shown_sizes(sizing: Sizing) -> list[SizeRow]:
    """Select today's size and those nearest to the answer. In a joint sizing, those are each one unit below it."""
    if is_joint(sizing):
        labels = {row: label for row in sizing if (label := _joint_label(sizing, row))}
        return sorted(labels, key=lambda row: (row is not sizing.best, labels[row] == "today", *row.sizes.values()))
    centre = sizing.largest if sizing.size is None else sizing.size
    today = todays_size(sizing)
    rows = [row for row in sizing if row.size != sizing.current or today is not None or _is_inside(sizing, row)]
    nearest = sorted(rows, key=lambda row: (row.size != today, abs(row.size - centre)))
    return sorted(nearest[:_MOST_SIZES_SHOWN], key=lambda row: row.size)


def size_rows(sizing: Sizing) -> Rows:
    """Tabulate the verdict, earnings, waits, losses and occupancy of each size that is shown."""
    problem = sizing.problem
    rate = rate_of(problem)
    shown = shown_sizes(sizing)

    def record(row: SizeRow) -> dict[str, str]:
        admitted = None if sizing.is_held else row.evaluation.metrics.get("admitted")
        heading, net = net_by_rate(sizing, row)
        label = {"plan": _joint_label(sizing, row)} if is_joint(sizing) else {}
        return label | {
            sized_noun(sizing): f"{row.size} *" if _is_fallback(sizing, row) else str(row.size),
            constraints_name(problem): row.verdict or "",
            heading: money(problem, net) if shows_money(sizing) else "",
            f"admitted {rate.per}": "" if admitted is None else rounded(admitted * rate.factor),
            **waits_and_losses(problem, row.judged, (each.judged for each in shown)),
            **constraint_columns(problem, row.judged),
            PRESENT: " / ".join(map(str, row.occupancy.values())),
        }

    return as_rows([record(row) for row in shown])


def size_notes(sizing: Sizing) -> Iterator[str]:
    """Yield the notes that go under the table of sizes."""
    problem = sizing.problem
    shown = shown_sizes(sizing)
    if constraints := shown[0].evaluation._constraints:
        yield f"Required: {'; '.join(constraint.description for constraint in constraints)}."
    if problem.service_levels or any(target.over == "period" for target in problem.targets):
        yield "What is required in every period is judged by its worst period, which has a column of its own."
    yield PRESENT_NOTE
    if any(each.is_list for each in sizing._capacities):
        yield "Numbers that vary by period keep their proportions, and a size is that of the fullest period."
    if sizing.key not in problem.menus and not needs_no_policy(problem):
        yield "The same policy is used at every size." if sizing.is_held else "Each size has its own best policy."
    if any(_is_fallback(sizing, row) for row in shown):
        yield f"* No policy was found that meets the {constraints_name(problem)}, so this is the most cautious one."
    if unsettled := [str(row.size) for row in shown if not row.judged.settled]:
        yield f"At {listed(unsettled)} no steady state was reached, and the queue may grow without bound."
    largest = max(shown, key=lambda row: row.size)
    if sizing.best is None and (bottleneck := bottleneck_statement(largest.problem, largest.judged)):
        yield f"With {largest.size:,} {sized_noun(sizing)}: {bottleneck}"


def size_caveats(sizing: Sizing) -> Iterator[str]:
    """Yield what must be read together with the answer."""
    problem = sizing.problem
    if _suppresses_demand(sizing, shown_sizes(sizing)):
        means = action_word(problem) if len(problem.menus) == 1 else "policy"
        yield (
            f"That size is enough only because the {means} keeps {words_of(problem).customers} away. "
            "To size for today's demand, give today's policy; to weigh the lost demand, give a cost for each."
        )
    if sizing.best and problem.description.is_money_nominal and (sizing.cost is not None or not sizing.is_held):
        yield "The problem's own amounts of money are stand-ins, so state real ones before relying on this."


def _short_key(sizing: Sizing, key: str) -> str:
    """A key without the name of its station, if there is no other."""
    return key.rpartition(".")[2] if len(sizing.problem.description.stations) == 1 else key


def _is_inside(sizing: Sizing, row: SizeRow) -> bool:
    """Whether a row is the answer, is next to it, or lies between other rows."""
    return sizing.size is None or abs(row.size - sizing.size) <= 1 or row not in (sizing.rows[0], sizing.rows[-1])


def _joint_label(sizing: Sizing, row: SizeRow) -> str:
    """How a combination of sizes relates to the answer or to today's. It is empty for any other."""
    if row is sizing.best:
        return "the answer"
    if sizing.best:
        differences = {key: count - sizing.best.sizes[key] for key, count in row.sizes.items()}
        if sum(map(abs, differences.values())) == 1 and row.size < sizing.best.size:
            key = min(differences, key=differences.__getitem__)
            return f"one fewer {words_of(sizing.problem)._singular(_short_key(sizing, key))}"
    if list(row.sizes.values()) == [each.current for each in sizing._capacities] and todays_size(sizing) is not None:
        return "today"
    return "" if sizing.best else " / ".join(map(str, row.sizes.values()))


def _is_fallback(sizing: Sizing, row: SizeRow) -> bool:
    """Whether solving found no feasible policy at this size, so that the most cautious one was scored."""
    return not (sizing.is_held or row.solution)


def _suppresses_demand(sizing: Sizing, shown: list[SizeRow]) -> bool:
    """Whether the smallest feasible size is feasible only because its policy admits far fewer customers."""
    if sizing.best is None or sizing.cost is not None or sizing.is_held:
        return False
    metrics = sizing.best.evaluation.metrics
    admitted, others = metrics.get("admitted", 0.0), (row.evaluation.metrics.get("admitted", 0.0) for row in shown)
    # A network's quotas may decline as many at every size.
    declined = metrics.get("declined", 0.0) if sizing.problem.description.stations else 0.0
    return admitted < _LOW_ADMISSIONS * max(admitted + declined, *others)
