"""What policies do: heat maps by time and state, or steps for those that go by the time alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import action_word
from qdp_gym.report.figures.layout import BLUE, embedded, new_grid, period_steps, time_axis
from qdp_gym.report.figures.occupancy import RARE, state_axis, state_map
from qdp_gym.report.pages.rendering import Html
from qdp_gym.results.evaluation import Evaluation

_COLOUR_MAP = "viridis"
_FADED = 0.25
_MOST_TICKS = 12


@dataclass(frozen=True, eq=False)
class PolicyMap:
    title: str
    policy: Any
    evaluation: Evaluation
    means: Mapping[str, Floats]  # of each control's value: [period, state]


def policy_figures(problem: BaseProblem, maps: Sequence[PolicyMap]) -> list[Html]:
    """A figure for each control, with the policies side by side on one scale."""
    return [_figure(problem, control, maps) for control in problem.menus]


def _figure(problem: BaseProblem, control: str, maps: Sequence[PolicyMap]) -> Html:
    figure, panels, columns = new_grid(len(maps))
    means = np.array([entry.means[control] for entry in maps])
    scale, by_time_alone = _scale(problem, control, means), not np.ptp(means, axis=2).any()
    for index, (axes, entry) in enumerate(zip(panels, maps, strict=True)):
        if by_time_alone:
            _draw_steps(axes, problem, control, entry.means[control][:, 0], scale)
        else:
            seen = np.where(entry.evaluation.count_pmf[:-1] >= RARE, 1.0, _FADED)
            state_map(axes, problem, entry.means[control], alpha=seen.T, cmap=_COLOUR_MAP, norm=scale)
            # A large system that starts empty would spend most of the axis on filling up.
            reached = np.max([each.evaluation.count_pmf for each in maps], axis=0)[problem.horizon // 10 :]
            state_axis(axes, problem, reached)
        axes.set_title(entry.title, fontsize=10, loc="left")
        time_axis(axes, problem, columns)
        if index % columns:
            axes.set_ylabel("")
    if not by_time_alone:
        _colour_bar(figure, problem, control, scale)
    elif len(maps) == 1:
        figure.set_figheight(2.4)
    caption = _caption(problem, control, [entry.policy for entry in maps], by_time_alone)
    return embedded(figure, f"Chart of the {action_word(problem, control)} over time", caption)


def _draw_steps(axes: Axes, problem: BaseProblem, control: str, values: Floats, scale: Normalize) -> None:
    period_steps(axes, values, color=BLUE, linewidth=2)
    axes.set(
        ylabel=action_word(problem, control),
        ylim=(0 if min(problem.menus[control]) >= 0 else None, 1.05 * (scale.vmax or 1)),
    )
    axes.yaxis.set_major_locator(
        MaxNLocator(6, integer=not np.mod(problem.menus[control], 1).any(), steps=[1, 2, 5, 10])
    )


def _scale(problem: BaseProblem, control: str, means: Floats) -> Normalize:
    """Over the actions in use or, if there is only one, over all of them."""
    low, high = float(np.nanmin(means)), float(np.nanmax(means))
    if np.isclose(low, high, atol=0):
        low, high = min(problem.menus[control]), max(problem.menus[control])
    margin = 0.02 * (high - low) or 1
    return Normalize(low - margin, high + margin)


def _colour_bar(figure: Figure, problem: BaseProblem, control: str, scale: Normalize) -> None:
    key = figure.colorbar(
        ScalarMappable(scale, _COLOUR_MAP), ax=figure.axes, label=action_word(problem, control), pad=0.02, aspect=30
    )
    ticks = [value for value in problem.menus[control] if 0 <= scale(value) <= 1]
    key.set_ticks(ticks if 0 < len(ticks) <= _MOST_TICKS else MaxNLocator(8))
    key.ax.tick_params(labelsize=9)


def _caption(problem: BaseProblem, control: str, policies: Sequence[Any], by_time_alone: bool) -> str:
    remarks = [] if by_time_alone else [f"Faded cells are reached less than once in {1 / RARE:,.0f} times."]
    if any(isinstance(policy, CountPolicy) and not policy.is_pure for policy in policies):
        remarks.append(f"A randomised policy is shown by its mean {action_word(problem, control)}.")
    if not (by_time_alone or all(isinstance(policy, CountPolicy) for policy in policies)):
        remarks.append(
            f"A policy that is not a table of times and counts is shown by its mean {action_word(problem, control)}"
            " in a small simulation, and is blank where that never went."
        )
    return " ".join(remarks)
