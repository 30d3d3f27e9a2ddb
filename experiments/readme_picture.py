"""Draws the README's picture: a tariff for the named problem ev-hub, and what it does to the wait."""

import io
from pathlib import Path

from PIL import Image

import qdp_gym as qdp
from qdp_gym.harness.assessment import assess
from qdp_gym.report.figures.layout import BLUE, ORANGE, legend, measure_axis, new_figure, period_steps, time_axis

PICTURE = Path(__file__).parents[1] / "docs" / "figures" / "ev_hub.png"
BANDS = ["00:00", "07:00", "10:00", "19:00"]


def main() -> None:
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
    for name, colour, tariff, evaluation in policies:
        period_steps(fees, tariff, color=colour, linewidth=2, label=f"{name}: earns {evaluation.value:.0f} a day")
        wait = evaluation.by_period["mean_wait"]
        period_steps(waits, wait * measure_axis(waits, problem, "mean_wait", wait), color=colour)
    fees.set(ylim=(0, 8.5))
    waits.set_ylim(bottom=0)
    fees.set_title("fee for a charge", fontsize=10, loc="left")
    waits.set_title("mean wait for one of four chargers", fontsize=10, loc="left")
    time_axis(waits, problem)
    legend(figure, fees)
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    Image.open(drawn).convert("RGB").quantize(64).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
