"""A module for each study: its title (the docstring), `FULL` and `QUICK` settings, `measure` and `report`."""
