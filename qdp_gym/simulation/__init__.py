"""Monte Carlo simulation of any family: random numbers, warm-up, running totals, and the step-by-step `Simulator`."""
