import pytest

from experiments.findings import computed, simulated


@pytest.mark.parametrize(
    ("paper", "ours", "text", "agrees"),
    [
        ("3.1200", 3.120015, "3.1200", True),
        ("3.1200", 3.12006, "3.1201", False),
        ("2,372", 2372, "2,372", True),
        ("-0.05%", -0.00046, "-0.05%", True),
        ("89%", 0.82, "82%", False),
        ("2.86e-7", 2.864e-7, "2.86e-7", True),
        ("4.82e11", 4.83e11, "4.83e11", False),
    ],
)
def test_a_computed_figure_agrees_to_the_printed_digits(paper, ours, text, agrees):
    claim = computed("figure", paper, ours)
    assert (claim.ours, claim.agrees) == (text, agrees)


@pytest.mark.parametrize(("value", "agrees"), [(10.49, True), (10.51, False), (9.49, False)])
def test_a_simulated_figure_agrees_within_both_margins(value, agrees):
    assert simulated("figure", 10.0, 0.4, {"value": value, "standard_error": 0.1}).agrees == agrees
