"""Reading, checking and saving a network."""

import copy
import pickle
import tomllib

import pytest

import qdp_gym as qdp
from tests.families.network.generated import exponential, generated
from tests.support import ROOT

PATHWAY = tomllib.loads((ROOT / "tests" / "stored" / "format-1" / "network-pathway.toml").read_text(encoding="utf-8"))


def changed(*changes):
    """The pathway, with each (path of keys, value) set."""
    content = copy.deepcopy(PATHWAY)
    for *path, last, value in changes:
        table = content
        for key in path:
            table = table[key]
        table[last] = value
    return content


def test_controls_are_the_classes_and_then_the_overflows():
    problem = qdp.load_problem(PATHWAY)
    assert isinstance(problem, qdp.NetworkProblem)
    assert problem.controls == ("planned", "urgent>ward")
    assert problem.action_space.nvec.tolist() == [4, 3]


@pytest.mark.parametrize("seed", range(6))
def test_a_network_survives_saving_and_pickling(seed, tmp_path):
    problem = generated(seed, continuous=seed % 2)
    problem.save(tmp_path / "network.toml")
    for same in (qdp.load_problem(tmp_path / "network.toml"), pickle.loads(pickle.dumps(problem))):
        assert same == problem
        assert hash(same) == hash(problem)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([("class", 0, "station", "icy")], r"class\[0\].station: .*'icy'.*icu"),
        ([("class", 0, "next", {"recover": 0.5})], r"class\[0\].next: .*'recover'.*recovery"),
        ([("class", 0, "overflow", [{"station": "home"}])], r"class\[0\].overflow\[0\].station: .*'home'"),
        ([("class", 0, "overflow", [{"station": "icu"}])], r"class\[0\].overflow\[0\].station: .*already"),
        ([("target", 0, "class", "urgnt")], r"target\[0\].class: .*'urgnt'"),
        ([("class", 0, "next", {"recovery": 0.7, "planned": 0.4})], r"class\[0\].next: .*sum to 1.1"),
        ([("class", 2, "next", {"recovery": 1}), ("class", 2, "when_full", "lose")], r"class\[2\].next: .*never leave"),
        ([("class", 2, "next", {"planned": 0.1}), ("class", 1, "when_full", "hold")], r"when_full: .*cycle.*icu"),
        ([("class", 2, "next", {"recovery": 0.1})], r"class\[2\].when_full: .*cycle"),
        ([("class", 1, "reserves", [0, 1])], r"class\[1\].reserves: .*at most one"),
        ([("class", 1, "quotas", [1, 1])], r"class\[1\].quotas: .*twice"),
        ([("class", 0, "prices", [1, 2])], r"class\[0\].response: .*2 prices"),
        ([("class", 0, "when_full", "hold")], r"class\[0\].overflow: .*hold"),
        ([("class", 1, "name", "urgent")], r"class\[1\].name: .*twice"),
        ([("class", 1, "arrivals", [1, 2])], r"class\[1\].arrivals: has 2 entries"),
        ([("class", 1, "service", exponential(2))], r"class\[1\].service: in discrete time"),
        ([("class", 1, "service", {"gamma": {}})], r"class\[1\].service: .*'gamma'"),
        ([("class", 1, "service", [{"pmf": [1]}] * 2)], r"class\[1\].service: has 2 entries"),
        ([("class", 1, "service_by_period", [1] * 28)], r"class\[1\].service_by_period: .*no distribution 1"),
        ([("class", 0, "service", {"lognormal": {"mean": 0.5, "cv": 1}})], r"class\[0\].service.lognormal.mean"),
        ([("class", 1, "patience", exponential(2))], r"class\[1\].patience: .*continuous"),
        ([("class", 1, "arrivals", 10**6)], r"class\[1\].arrivals: .*limit"),
        ([("station", 1, "servers", 0)], r"station\[1\].servers: .*at least 1"),
        ([("station", 1, "name", "a\nb")], r"station\[1\].name"),
        ([("station", [])], "station: expected from 1"),
        ([("time", "continuous")], r"clock: .*continuous"),
        ([("time", "continuous"), ("clock", {"period": "1d"})], r"class\[1\].service: in continuous time"),
        ([("cycles", 3)], "costs.terminal"),
        ([("demand", {"levels": [1, 2], "redrawn_every": 1.5})], "demand.redrawn_every: .*whole"),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.load_problem(changed(*changes))


def test_a_network_starts_empty():
    with pytest.raises(qdp.ProblemError, match=r"start: .*empty"):
        qdp.Simulator(PATHWAY).reset(start={"count": 1})
