"""The problem file of each family, built from the estimates and from what the user states."""
