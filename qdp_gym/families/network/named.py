"""The networks that have names."""

from functools import partial
from pathlib import Path

from qdp_gym.problem.loading import as_problem

_DATA = Path(__file__).parent / "data"

ward_classes = partial(as_problem, _DATA / "ward_classes.toml")
stroke = partial(as_problem, _DATA / "stroke.toml")
three_wards = partial(as_problem, _DATA / "three_wards.toml")
model_servers = partial(as_problem, _DATA / "model_servers.toml")
