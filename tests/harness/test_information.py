"""A policy is shown the information that it declares, by whichever route it arrives."""

import pickle
from functools import partial

import numpy as np
import pytest

import qdp_gym as qdp

PROBLEM = qdp.paper_problem(servers=2, buffer=1, service=qdp.Service(uniform=(2, 4)), shape="CON", horizon=10)


def by_first_bin(observations):
    return np.where(observations[:, 2] > 0, 2, 9)


class Agent:
    information = "elapsed"

    def choose(self, observations):
        return by_first_bin(observations)


def method(problem, run):
    return run.finish(by_first_bin, 0, information="elapsed")


def value(policy, **arguments):
    return qdp.evaluate(PROBLEM, policy, episodes=500, **arguments).value


def test_a_method_declares_what_its_function_sees():
    elapsed, policy = value(by_first_bin, information="elapsed"), qdp.solve(PROBLEM, method).policy
    assert value(policy) == value(pickle.loads(pickle.dumps(policy))) == elapsed != value(by_first_bin)
    assert policy(np.array([[0, 1, 1, 0, 0, 0]])).tolist() == [2]
    for entrant in (method, policy):
        row = qdp.compare(PROBLEM, {"mine": entrant}, episodes=500)["mine"]
        assert (row.information, row.value) == ("elapsed", elapsed)
    (trial,) = qdp.benchmark([method], [PROBLEM], seeds=1, episodes=500).trials
    assert (trial.information, trial.value) == ("elapsed", elapsed)


def test_a_run_that_is_cut_short_keeps_the_information():
    def interrupted(problem, run):
        run.record(0, lambda: by_first_bin, information="elapsed")
        raise KeyboardInterrupt

    assert value(qdp.solve(PROBLEM, interrupted).policy) == value(by_first_bin, information="elapsed")


@pytest.mark.parametrize("policy", [Agent().choose, partial(Agent().choose)])
def test_a_bound_method_sees_what_its_object_declares(policy):
    assert value(policy) == value(by_first_bin, information="elapsed")


@pytest.mark.parametrize(("policy", "information"), [(Agent().choose, "remaining"), (by_first_bin, "ages")])
def test_a_contradictory_or_unknown_declaration_is_refused(policy, information):
    with pytest.raises(qdp.ProblemError, match="information"):
        qdp.Run("mine").finish(policy, 0, information=information)
