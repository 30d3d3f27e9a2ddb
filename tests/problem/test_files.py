import copy
import pickle
import re

import numpy as np
import pytest
from hypothesis import given

import qdp_gym as qdp
from tests.support import small_problems

TEXT = """format = 1
model = "pricing"
servers = 2
buffer = 1
horizon = 3

[service]
pmf = [0.2, 0.8]

[demand]
prices = [0.5, 1.0]
base = 2.0
response = [1.5, 0.5]

[costs]
waiting = 0.1

[[service_level]]
above = 2
probability = 0.05
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        return qdp.load_problem(tmp_path / "p.toml")

    return load


def test_a_file_and_code_give_the_same_problem(load):
    assert load(TEXT) == qdp.PricingProblem(
        servers=2,
        buffer=1,
        horizon=3,
        service=qdp.Service(pmf=np.array([0.2, 0.8])),
        demand={"prices": [0.5, 1], "base": 2, "response": (1.5, 0.5)},
        costs=qdp.Costs(waiting=0.1),
        service_levels=[qdp.ServiceLevel(above=2, probability=0.05)],
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_marks_line_ends_and_encodings_are_forgiven(load, encoding):
    assert load(("# café\n" + TEXT).replace("\n", "\r\n"), encoding) == load(TEXT)


def test_rounding_in_a_pmf_is_forgiven(load):
    pmf = load(TEXT.replace("[0.2, 0.8]", "[0.333, 0.333, 0.333]")).tables.duration_pmf
    np.testing.assert_allclose(pmf, [[1 / 3] * 3], rtol=1e-15)


def test_rates_are_base_times_response(load):
    direct = load(TEXT.replace("base = 2.0\nresponse = [1.5, 0.5]", "rates = [[3, 1], [3, 1], [3, 1]]"))
    np.testing.assert_array_equal(direct.tables.arrival_pmf, load(TEXT).tables.arrival_pmf)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("[0.2, 0.8]", "[0.2, 0.79]", "service.pmf: probabilities must sum to 1"),
        ("[0.2, 0.8]", "[1.2, -0.2]", "service.pmf: must not be negative"),
        ("[0.2, 0.8]", "[[1.0], [0.5, 0.5], [1.0]]", "service.pmf: the rows differ in length"),
        ("[0.2, 0.8]", "[[1.0], [1.0]]", "service.pmf: has 2 entries"),
        ("[0.2, 0.8]", "[]", "service.pmf: must not be empty"),
        ("pmf = [0.2, 0.8]", "uniform = [3, 2]", "service.uniform: expected [shortest, longest]"),
        ("pmf = [0.2, 0.8]", "uniform = [0, 2]", "service.uniform: must be at least 1"),
        ("pmf = [0.2, 0.8]", "pmf = [1.0]\nuniform = [1, 2]", "service: give exactly one"),
        ("pmf = [0.2, 0.8]", "lognormal = { mean = 9, cv = 1, max = 5 }", "service.lognormal.max"),
        ("base = 2.0", "base = nan", "demand.base: must be finite"),
        ("base = 2.0", "base = [1, inf, 1]", "demand.base: must be finite, got inf at [1]"),
        ("base = 2.0", "base = [1, 2]", "demand.base: has 2 entries"),
        ("base = 2.0", "base = 1e9", "use shorter periods"),
        ("base = 2.0", "", "demand: give either base and response, or rates"),
        ("[1.5, 0.5]", "[1.5]", "demand.response: expected one entry for each of the 2 prices"),
        ("[1.5, 0.5]", "[1.5, true]", "demand.response: expected numbers"),
        ("[0.5, 1.0]", "[1.0, 1.0]", "demand.prices: lists a value twice"),
        ("servers = 2", "servers = 2.5", "servers: must be a whole number"),
        ("servers = 2", 'servers = "2"', "servers: expected numbers"),
        ("servers = 2", "servers = " + "9" * 5000, "not valid TOML"),
        ("servers = 2", "sevrers = 2", "did you mean 'servers'?"),
        ("waiting", "wating", "costs: unknown key 'wating' (did you mean 'waiting'?)"),
        ("base = 2.0", "base = 2.0\nlevels = [1, -1]", "demand.levels: must not be negative"),
        ("base = 2.0", "base = 2.0\nlevels = []", "demand.levels: must not be empty"),
        ("base = 2.0", "base = 1e4\nlevels = [1, 900]", "demand.levels: the highest takes"),
        ("base = 2.0", "base = 2.0\nlevel_probabilities = [1]", "demand.level_probabilities: has 1 entries"),
        ("base = 2.0", "base = 2\nlevels = [1, 2]\nlevel_probabilities = [1]", "one for each of the 2 levels"),
        ("base = 2.0", "base = 2\nlevels = [1, 2]\nlevel_probabilities = [2, -1]", "must not be negative"),
        ("base = 2.0", "base = 2\nlevels = [1, 2]\nlevel_probabilities = [0.5, 0.6]", "must sum to 1"),
        ("base = 2.0", 'base = 2.0\npriced_per = "hour"', "demand.priced_per: must be 'stay' or 'period'"),
        ("[costs]", "[words]\nservers = 3\n[costs]", "words.servers: expected a line"),
        ("[costs]", '[words]\nservers = "a\\nb"\n[costs]', "words.servers: expected a line"),
        ("[costs]", '[words]\nserver = "bed"\n[costs]', "did you mean 'servers'?"),
        ("[costs]", "[[target]]\nblocked = 0.1\nmean_wait = 1\n[costs]", "target[0]: has blocked and mean_wait"),
        ("[costs]", '[[target]]\nmean_wait = "20s"\n[costs]', "target[0].mean_wait: '20s' has units"),
        ("[costs]", "[[target]]\nabandoned = 0.1\n[costs]", "target[0].abandoned: this problem has no such"),
        ("[[service_level]]", "[[service_levels]]", "did you mean 'service_level'?"),
        ("0.05", "5", "service_level[0].probability: must be at most 1"),
        ("horizon = 3", "", "horizon: this key is required"),
        ("horizon = 3", "horizon = 3\ncycles = 2", "cycles: must be odd"),
        ("format = 1", "format = 2", "upgrade"),
        ("format = 1", "", "format: must be given"),
        ('"pricing"', '"prising"', "did you mean 'pricing'?"),
        ("[costs]", "[start]\ncount = 4\n[costs]", "start: 4 customers do not fit"),
        ("[costs]", "[start]\nremaining = [3]\n[costs]", "start.remaining: must be at most 2"),
        ("[costs]", "[start]\ncount = 3\nremaining = [2]\n[costs]", "start.remaining: has 1 entries"),
        ("[costs]", '[clock]\nperiod = "5"\n[costs]', "clock.period: expected a length"),
        ("[costs]", '[clock]\nperiod = "5min"\nstart = "noon"\n[costs]', "clock.start: expected"),
    ],
)
def test_bad_files_name_the_file_and_the_field(load, old, new, complaint):
    with pytest.raises(qdp.ProblemError, match=r"p\.toml: .*" + re.escape(complaint)):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [("horizon = 3", "horizon = 1e12"), ("servers = 2", "servers = 1e12"), ("pmf = [0.2, 0.8]", "uniform = [1, 1e12]")],
)
def test_a_huge_problem_is_refused_with_the_estimate_and_the_remedy(load, old, new):
    with pytest.raises(qdp.TooLargeError, match=r"needs about .* GB.*--max-memory"):
        load(TEXT.replace(old, new))


def test_the_memory_limit_can_be_moved(monkeypatch):
    monkeypatch.setenv("QDP_GYM_MAX_MEMORY", "4")
    problem = qdp.load_problem("paper/large")
    assert problem.tables.arrival_pmf.size  # built now, so that what is refused is the solver
    qdp.set_max_memory(1e-4)
    with pytest.raises(qdp.TooLargeError, match="QPLEX"):
        qdp.solve(problem)
    with pytest.raises(qdp.ProblemError, match="gigabytes"):
        qdp.set_max_memory(-1)


def test_an_unknown_name_or_a_missing_file_is_explained():
    with pytest.raises(qdp.ProblemError, match="did you mean 'paper/large'"):
        qdp.load_problem("paper/larg")
    with pytest.raises(qdp.ProblemError, match=r"absent\.toml: cannot read"):
        qdp.load_problem("absent.toml")


@given(small_problems())
def test_problems_survive_saving_and_copying(tmp_path_factory, problem):
    path = tmp_path_factory.mktemp("problems") / "p.toml"
    problem.save(path, comments={"": "a heading\nservers = 99", "demand": "x\x00y"})
    assert qdp.load_problem(path) == qdp.load_problem(problem.to_dict()) == problem
    assert pickle.loads(pickle.dumps(problem)) == copy.deepcopy(problem) == problem


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "p.toml").write_text("old")
    monkeypatch.setattr("pathlib.Path.replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        qdp.load_problem("ward").save(tmp_path / "p.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
