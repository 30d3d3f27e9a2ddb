"""Charts of policies: a heat map by time and state, or a step function if the action depends only on the time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.base import Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.menus import as_numbers, entry_names, is_numeric
from qdp_gym.problem.words import action_word
from qdp_gym.report.figures.layout import BLUE, new_grid, panel_title, period_steps, shortened, time_axis
from qdp_gym.report.figures.occupancy import RARE, heat_map, state_axis
from qdp_gym.report.figures.svg import Chart, as_chart
from qdp_gym.results.evaluation import Evaluation

_COLOUR_MAP = "viridis"
_RARE_OPACITY = 0.25  # of the cells that the policy rarely reaches
_MOST_COLOUR_TICKS = 12


@dataclass(frozen=True, eq=False)
class PolicyPanel:
    """One policy to draw.

    Attributes:
        title: The title of its panel.
        policy: The policy.
        evaluation: Its evaluation, which says how often each state is reached.
        mean_actions: For each control, its mean value [period, state]. NaN marks a cell that was never observed.
    """

    title: str
    policy: Policy
    evaluation: Evaluation
    mean_actions: Mapping[str, Floats]


def policy_charts(problem: BaseProblem, panels: Sequence[PolicyPanel]) -> list[Chart]:
    """Draw a chart for each control, with the policies side by side on one scale."""
    return [_control_chart(problem, control, panels) for control in problem.menus]


def _control_chart(problem: BaseProblem, control: str, panels: Sequence[PolicyPanel]) -> Chart:
    means = np.array([panel.mean_actions[control] for panel in panels])  # [policy, period, state]
    scale = _scale(problem, control, means)
    depends_on_state = bool(np.ptp(means, axis=2).any())
    # The first tenth is skipped, or a large system that starts empty would spend most of the axis on filling up.
    reached = np.max([panel.evaluation.count_pmf for panel in panels], axis=0)[problem.horizon // 10 :]

    figure, grid, columns = new_grid(len(panels))
    for index, (axes, panel) in enumerate(zip(grid, panels, strict=True)):
        if depends_on_state:
            opacity = np.where(panel.evaluation.count_pmf[:-1] >= RARE, 1.0, _RARE_OPACITY)
            heat_map(axes, problem, means[index], alpha=opacity.T, cmap=_COLOUR_MAP, norm=scale)
            state_axis(axes, problem, reached)
        else:
            _draw_steps(axes, problem, control, means[index, :, 0], scale)
        panel_title(axes, shortened(panel.title))
        time_axis(axes, problem, columns)
        if index % columns:
            axes.set_ylabel("")
    if depends_on_state:
        _colour_bar(figure, problem, control, scale)
    elif len(panels) == 1:
        figure.set_figheight(2.4)
    name = action_word(problem, control)
    caption = _caption(name, [panel.policy for panel in panels], depends_on_state)
    return as_chart(figure, f"Chart of the {name} over time", caption)


def _draw_steps(axes: Axes, problem: BaseProblem, control: str, values: Floats, scale: Normalize) -> None:
    menu = problem.menus[control]
    period_steps(axes, values, color=BLUE, linewidth=2)
    axes.set_ylabel(action_word(problem, control))
    if not is_numeric(menu):
        axes.set_yticks(range(len(menu)), [shortened(name) for name in entry_names(menu)])
        return
    axes.set_ylim(0 if min(menu) >= 0 else None, 1.05 * (scale.vmax or 1))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=not np.mod(menu, 1).any(), steps=[1, 2, 5, 10]))


def _scale(problem: BaseProblem, control: str, means: Floats) -> Normalize:
    """Span the values in use or, if only one is used, the control's whole menu."""
    low, high = float(np.nanmin(means)), float(np.nanmax(means))
    if np.isclose(low, high, atol=0):
        values = as_numbers(problem.menus[control])
        low, high = values.min(), values.max()
    margin = 0.02 * (high - low) or 1
    return Normalize(low - margin, high + margin)


def _colour_bar(figure: Figure, problem: BaseProblem, control: str, scale: Normalize) -> None:
    colours = ScalarMappable(scale, _COLOUR_MAP)
    bar = figure.colorbar(colours, ax=figure.axes, label=action_word(problem, control), pad=0.02, aspect=30)
    menu = problem.menus[control]
    ticks = [value for value in as_numbers(menu) if 0 <= scale(value) <= 1]
    if is_numeric(menu):
        bar.set_ticks(ticks if 0 < len(ticks) <= _MOST_COLOUR_TICKS else MaxNLocator(8))
    else:
        ticks, names = ticks[:: 1 + len(ticks) // (_MOST_COLOUR_TICKS + 1)], entry_names(menu)
        bar.set_ticks(ticks, labels=[shortened(names[int(tick)]) for tick in ticks])
    bar.ax.tick_params(labelsize=9)


def _caption(control_name: str, policies: Sequence[Policy], depends_on_state: bool) -> str:
    remarks = []
    if depends_on_state:
        remarks.append(f"Faded cells are reached less than once in {1 / RARE:,.0f} times.")
    if any(isinstance(policy, CountPolicy) and not policy.is_pure for policy in policies):
        remarks.append(f"A randomised policy is shown by its mean {control_name}.")
    if depends_on_state and not all(isinstance(policy, CountPolicy) for policy in policies):
        remarks.append(
            f"A policy that is not a table of times and counts is shown by its mean {control_name} in a small "
            "simulation. Cells that the simulation never reached are blank."
        )
    return " ".join(remarks)
