"""What an agent observes, as text or as a picture."""

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Ints
from qdp_gym.problem.problem import Problem
from qdp_gym.simulation.simulator import Simulator

_WIDEST_BAR = 50
_CAPTIONS = {"remaining": "periods left", "elapsed": "periods served"}


def render(simulator: Simulator, mode: str | None, episode: int) -> str | NDArray[np.uint8] | None:
    if mode is None:
        return None
    problem, observation = simulator.problem, simulator._observe(episode + 1)[episode].astype(np.int64)
    period, count, histogram = int(observation[0]), int(observation[1]), observation[2:]
    busy = min(count, problem.servers)
    time = f"t = {period} of {problem.horizon}" + (f" ({problem.time_labels()[period]})" if problem.clock else "")
    times = np.arange(len(histogram)) + (simulator.information == "remaining")
    draw = _text if mode == "ansi" else _picture
    return draw(problem, time, busy, count - busy, _CAPTIONS.get(simulator.information), times, histogram)


def _text(problem: Problem, time: str, busy: int, waiting: int, caption: str | None, times: Ints, numbers: Ints) -> str:
    lines = [time, f"in service {_bar(busy, problem.servers)}", f"waiting    {_bar(waiting, problem.buffer)}"]
    if caption:
        lines.append(
            f"{caption}: " + (", ".join(f"{t} (x{n})" for t, n in zip(times, numbers, strict=True) if n) or "-")
        )
    return "\n".join(lines) + "\n"


def _bar(used: int, places: int) -> str:
    width = min(places, _WIDEST_BAR)
    return f"[{'#' * round(width * used / max(places, 1)):.<{width}}] {used}/{places}"


def _picture(
    problem: Problem, time: str, busy: int, waiting: int, caption: str | None, times: Ints, numbers: Ints
) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(figure := Figure(figsize=(6.4, 4.0 if caption else 1.6), dpi=100, layout="constrained"))
    places = figure.add_subplot(3 if caption else 1, 1, 1, title=time, xlabel="customers")
    rows = ["waiting", "in service"]
    places.barh(rows, [problem.buffer, problem.servers], color="0.88")
    places.barh(rows, [waiting, busy], color=["#e69f00", "#0072b2"])
    places.locator_params(axis="x", integer=True)
    if caption:
        services = figure.add_subplot(3, 1, (2, 3), xlabel=caption, ylabel="in service", ylim=(0, problem.servers))
        services.bar(times, numbers, color="#0072b2")
        services.locator_params(integer=True)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba(), dtype=np.uint8)[..., :3].copy()  # type: ignore[no-untyped-call]
