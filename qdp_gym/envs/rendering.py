"""What an agent observes, as text or as a picture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Ints
from qdp_gym.policy.observations import observation_width
from qdp_gym.simulation.simulator import Simulator

_WIDEST_BAR = 50  # characters
_CAPTIONS = {"remaining": "periods left", "elapsed": "periods served"}
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")


@dataclass(frozen=True)
class _Scene:
    time: str
    bars: Sequence[tuple[str, int, int]]  # (label, used, places)
    caption: str | None  # of the histogram of service times, if there is one
    times: Ints
    numbers: Ints  # of customers in service, for each of `times`
    most: int  # the largest that any of `numbers` can be


def render(simulator: Simulator, mode: str | None, episode: int) -> str | NDArray[np.uint8] | None:
    """Draw one episode as text (`mode` "ansi") or as pixels [height, width, 3] ("rgb_array"). None draws nothing."""
    if mode is None:
        return None
    problem = simulator.problem
    information = simulator.information
    observation = simulator._observe(episode + 1)[episode].astype(np.int64)
    first = observation_width(problem, "count")
    columns = slice(first, None if problem.description.shows_service_times else first)
    period = int(observation[0])
    numbers = observation[columns]
    shortest = 1 if information == "remaining" else 0
    scene = _Scene(
        time=f"t = {period} of {problem.horizon}" + (f" ({problem.time_labels()[period]})" if problem.clock else ""),
        bars=simulator._batch.bars(episode),
        caption=_CAPTIONS.get(information) if len(numbers) else None,
        times=shortest + np.arange(len(numbers)),
        numbers=numbers,
        most=int(problem.observation_space(information).high[columns].max(initial=1)),
    )
    return _text(scene) if mode == "ansi" else _picture(scene)


def _text(scene: _Scene) -> str:
    width = max((len(label) for label, _, _ in scene.bars), default=0)
    lines = [scene.time, *(f"{label:<{width}} {_bar(used, places)}" for label, used, places in scene.bars)]
    if scene.caption:
        entries = (f"{time} (x{number})" for time, number in zip(scene.times, scene.numbers, strict=True) if number)
        lines.append(f"{scene.caption}: {', '.join(entries) or '-'}")
    return "\n".join(lines) + "\n"


def _bar(used: int, places: int) -> str:
    width = min(places, _WIDEST_BAR)
    filled = round(width * min(used, places) / max(places, 1))
    return f"[{'#' * filled}{'.' * (width - filled)}] {used}/{places}"


def _picture(scene: _Scene) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    height, rows = (4.0, 3) if scene.caption else (1.6, 1)
    figure = Figure(figsize=(6.4, height), dpi=100, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_subplot(rows, 1, 1, title=scene.time, xlabel="customers")
    for index, (label, used, places) in reversed(list(enumerate(scene.bars))):
        axes.barh([label], [places], color="0.88")
        axes.barh([label], [used], color=_COLOURS[index % len(_COLOURS)])
    axes.locator_params(axis="x", integer=True)
    if scene.caption:
        services = figure.add_subplot(3, 1, (2, 3), xlabel=scene.caption, ylabel="in service", ylim=(0, scene.most))
        services.bar(scene.times, scene.numbers, color=_COLOURS[0])
        services.locator_params(integer=True)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba(), dtype=np.uint8)[..., :3].copy()  # type: ignore[no-untyped-call]
