"""The search for the cheapest staffing plan that meets the targets."""
