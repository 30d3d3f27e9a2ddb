"""Which trials a folder serves again."""

import os
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial, update_wrapper
from types import ModuleType

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.benchmarking.fingerprint import fingerprint
from tests.families.own_model.generated import arrays

PROBLEM = qdp.paper_problem(servers=2, buffer=1, service=qdp.Service(uniform=(2, 3)), shape="INC", horizon=10)


def flat(problem, run, action=0):
    return run.finish(qdp.CountPolicy.from_actions(problem, action), 0)


def closure(action):
    return lambda problem, run: flat(problem, run, action)


@dataclass
class Agent:
    action: int

    def __call__(self, problem, run):
        return flat(problem, run, self.action)

    def train(self, problem, run):
        return self(problem, run)


def script(source, **names):
    """The function `method` of a script that has no file, as in a notebook."""
    exec(source, names)
    return names["method"]


def module(**attributes):
    vars(made := ModuleType("config")).update(attributes)
    return made


def hidden_in_an_array(action):
    weights = np.zeros(5000)
    weights[2500] = action  # where its repr does not show
    return closure(weights)


MAKERS = {
    "closure": closure,
    "array": hidden_in_an_array,
    "default": lambda x: lambda problem, run, action=x: flat(problem, run, action),
    "partial": lambda x: partial(flat, action=x),
    "named partial": lambda x: update_wrapper(partial(flat, action=x), flat),
    "callable object": Agent,
    "bound method": lambda x: Agent(x).train,
    "global": lambda x: script("def method(): return [ACTION for _ in 'a']", ACTION=x),
    "helper": lambda x: script(f"def helper(): return {x}, method\ndef method(): return helper()"),
    "class attribute": lambda x: script(f"class Config: action = {x}\ndef method(): return Config.action"),
    "property": lambda x: script(f"class A:\n @property\n def a(self): return {x}\ndef method(): return A().a"),
    "module attribute": lambda x: script("def method(): return config.action", config=module(action=x)),
    "memoised": lambda x: script(f"import functools\n@functools.cache\ndef method(): return {x}"),
    "compiled": lambda x: script(f"import numba\n@numba.njit\ndef method(): return {x}"),
    "generator of random numbers": lambda x: closure(np.random.default_rng(x)),
    "distribution reward": lambda x: qdp.QplexModel(**arrays(), distribution_reward=lambda t, mu: x * mu.max()),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_fingerprint_goes_by_content(make):
    assert fingerprint(make(3)) == fingerprint(make(3)) != fingerprint(make(8))


@pytest.mark.slow
def test_fingerprints_are_the_same_in_every_process():
    source = """
import qdp_gym as qdp
from qdp_gym.benchmarking.fingerprint import fingerprint
from qdp_gym.harness.methods import find_method
NAMES = {"a", "b", "c", "d"}
class Agent:
    def act(self, name): return name in NAMES or name in {"x", "y", "z"}
print(fingerprint(Agent().act), *(fingerprint(find_method(name)) for name in qdp.list_methods()))
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", source], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second


def benchmark(methods, folder, seeds=1):
    return qdp.benchmark(methods, {"one": PROBLEM}, seeds=seeds, episodes=300, folder=folder, progress=False)


def test_a_sweep_over_closures_runs_each_once(tmp_path):
    trials = [benchmark({"mine": closure(action)}, tmp_path).trials[0] for action in (3, 8, 3)]
    policies = (qdp.CountPolicy.from_actions(PROBLEM, action) for action in (3, 8, 3))
    assert [trial.value for trial in trials] == [qdp.evaluate(PROBLEM, each, episodes=300).value for each in policies]
    assert [trial.reused for trial in trials] == [False, False, True]


def test_reused_trials_are_named(tmp_path):
    assert "Reused" not in str(benchmark({"mine": flat}, tmp_path))
    more = benchmark({"mine": flat, "new": closure(4)}, tmp_path, seeds=2)
    assert "not run again: mine with seed 0 on one." in str(more)
    assert [trial["reused"] for trial in more.to_dict()["trials"]] == [True, False, False, False]
    assert "every trial of new." in str(benchmark({"new": closure(4)}, tmp_path, seeds=2))


def test_a_method_with_unreadable_state_is_run_again_with_a_warning(tmp_path):
    lock = threading.Lock()

    def locking(problem, run):
        with lock:
            return flat(problem, run)

    for _ in range(2):
        with pytest.warns(UserWarning, match="trials of locking are not kept"):
            (trial,) = benchmark([locking], tmp_path).trials
        assert (trial.reused, trial.error) == (False, None)
