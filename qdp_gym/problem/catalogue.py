"""Where each model and each named problem is to be found. They load on first use."""

import pkgutil
from typing import cast

from qdp_gym._support.errors import unknown
from qdp_gym.problem.base import BaseProblem

FAMILIES = ("station", "own model", "staffing", "network")

MODELS = {
    "pricing": "qdp_gym.families.station.problem:PricingProblem",
    "admission": "qdp_gym.families.station.problem:AdmissionProblem",
    "staffing": "qdp_gym.families.staffing.problem:StaffingProblem",
    "network": "qdp_gym.families.network.problem:NetworkProblem",
    "model": "qdp_gym.families.own_model.model:QplexModel",
}

# For each named problem, a line of description and the function that builds it.
NAMED = {
    "paper/small": (
        "3 servers and rising demand; small enough to solve exactly",
        "qdp_gym.families.station.named:small",
    ),
    "paper/large": (
        "20 servers and falling demand; far too large to solve exactly",
        "qdp_gym.families.station.named:large",
    ),
    "paper/service-level": (
        "paper/large with no costs, and P(anyone waits) at most 5%",
        "qdp_gym.families.station.named:service_level",
    ),
    "ev-hub": ("a day at four electric-vehicle chargers, measured in Dundee", "qdp_gym.families.station.named:ev_hub"),
    "ward": ("elective quotas for a made-up ward of 24 beds, over four weeks", "qdp_gym.families.station.named:ward"),
    "call-centre": (
        "a made-up day of calls, to be staffed by full and half shifts",
        "qdp_gym.families.staffing.named:call_centre",
    ),
    "balking": (
        "a QplexModel of pricing, where customers balk and abandon",
        "qdp_gym.families.own_model.named:balking",
    ),
    "autoscaling": (
        "a QplexModel of servers that are switched on and off",
        "qdp_gym.families.own_model.named:autoscaling",
    ),
    "access-control": (
        "Sutton and Barto's access-control task: a QplexModel with masks and a cycle",
        "qdp_gym.families.own_model.named:access_control",
    ),
    "ward-classes": (
        "a made-up ward that urgent, transferred and planned patients share",
        "qdp_gym.families.network.named:ward_classes",
    ),
    "stroke": (
        "the acute and rehabilitation stroke pathway of Monks and others (2016)",
        "qdp_gym.families.network.named:stroke",
    ),
    "three-wards": (
        "three made-up wards that can overflow into one another",
        "qdp_gym.families.network.named:three_wards",
    ),
    "model-servers": (
        "a made-up pool of model servers, with interactive and batch requests",
        "qdp_gym.families.network.named:model_servers",
    ),
}


def model_class(model: object) -> type[BaseProblem]:
    """The class of the problems whose files give this `model`. Raises `ProblemError` if there is none."""
    if str(model) not in MODELS:
        raise unknown("model", model, MODELS)
    return cast(type[BaseProblem], pkgutil.resolve_name(MODELS[str(model)]))
