"""The search for the cheapest staffing plan that meets the targets. `solver/constrained` defines its terms."""
