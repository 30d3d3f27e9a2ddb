"""Draw the manual's pictures into docs/figures: python -m experiments.pictures"""

import io
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import qdp_gym as qdp
from experiments import plotting
from qdp_gym.harness.assessment import assess
from qdp_gym.report.figures.layout import BLUE, ORANGE, legend, measure_axis, new_figure, period_steps, time_axis

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
BANDS = ["00:00", "07:00", "10:00", "19:00"]
# For each environment, its arguments and an action that keeps the system busy.
ENVIRONMENTS = {
    "Pricing": ({}, 8),
    "Admission": ({}, 4),
    "Staffing": ({}, 12),
    "Network": ({"problem": "three-wards"}, [1, 1, 1]),
    "Model": ({}, 1),
    "Sampled": ({}, 6),
}


def tariff() -> Figure:
    """A tariff for the named problem ev-hub, and what it does to the wait."""
    problem = qdp.load_problem("ev-hub")
    solution = qdp.solve(problem, policy_class=qdp.PolicyClass.from_bands(problem, BANDS))
    found = assess(problem, solution, episodes=100_000).with_gain()
    assert found.gain is not None
    flat_fee = [found.gain.fixed_action_value] * problem.horizon
    policies = (
        ("the best flat fee", ORANGE, flat_fee, found.gain.baseline),
        ("four bands, by QDP", BLUE, found.mean_actions["price"][:, 0], found.evaluation),
    )
    figure, (fees, waits) = new_figure(3.9, rows=2, sharex=True)
    for name, colour, fee, evaluation in policies:
        period_steps(fees, fee, color=colour, linewidth=2, label=f"{name}: earns {evaluation.value:.0f} a day")
        wait = evaluation.by_period["mean_wait"]
        period_steps(waits, wait * measure_axis(waits, problem, "mean_wait", wait), color=colour)
    fees.set(ylim=(0, 8.5))
    waits.set_ylim(bottom=0)
    fees.set_title("fee for a charge", fontsize=10, loc="left")
    waits.set_title("mean wait for one of four chargers", fontsize=10, loc="left")
    time_axis(waits, problem)
    legend(figure, fees)
    return figure


def qplex_against_simulation(time: int = 25) -> Figure:
    """The count on paper/large under qdp's policy, by one forward pass and by simulation."""
    problem = qdp.load_problem("paper/large")
    policy = qdp.solve(problem).policy
    computed, simulated = (qdp.evaluate(problem, policy, by=by).count_pmf for by in ("qplex", "simulation"))
    counts = np.arange(problem.capacity + 1)
    figure, (means, pmfs) = plotting.new_figure(columns=2)
    dots = {"marker": "o", "linestyle": "none", "markersize": 3, "color": plotting.ORANGE}
    means.plot(computed @ counts, color=plotting.BLUE, label="QPLEX, one forward pass")
    means.plot(simulated @ counts, label="100,000 simulated episodes", **dots)
    means.set(xlabel="Time $t$", ylabel="Mean number present")
    pmfs.bar(counts, computed[time], color=plotting.BLUE)
    pmfs.plot(counts, simulated[time], **dots)
    pmfs.set(xlabel=f"Number present at $t$ = {time}", ylabel="Probability", xlim=(11.5, 25.5))
    pmfs.locator_params(axis="x", integer=True)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def frame(name: str, steps: int = 12) -> Image.Image:
    """What an environment renders some way into an episode."""
    arguments, action = ENVIRONMENTS[name]
    env = gym.make(f"qdp/{name}-v0", render_mode="rgb_array", **arguments)
    env.reset(seed=0)
    for _ in range(steps):
        env.step(action)
    return Image.fromarray(env.render())


def pixels(figure: Figure) -> Image.Image:
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    return Image.open(drawn)


def main() -> None:
    pictures = {"ev_hub": pixels(tariff()), "qplex": pixels(qplex_against_simulation())}
    pictures |= {f"env_{name.lower()}": frame(name) for name in ENVIRONMENTS}
    for name, picture in pictures.items():
        picture.convert("RGB").quantize(64).save(FIGURES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
