"""Dates and times. `parsing` reads single cells; the other modules resolve what only a whole column can show."""
