"""Estimates of arrival rates, durations, demand levels and patience from the stays of a log."""
