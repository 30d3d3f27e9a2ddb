"""Comparisons of what was read and fitted with the rest of the log, which become the warnings of a fit."""
