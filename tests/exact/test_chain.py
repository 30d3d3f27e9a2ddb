import numpy as np
import pytest

import qdp_gym as qdp
from tests.exact.policies import Scrambled

SMALL = qdp.load_problem("paper/small")
TINY = qdp.paper_problem(servers=2, buffer=1, service=qdp.Service(uniform=(2, 4)), shape="DEC", waiting=0.1, horizon=7)


class Dice:
    def act(self, observations, rng=None):
        return rng.integers(3, size=len(observations))


class Answers:
    def __init__(self, answer):
        self.act = lambda observations, rng=None: answer(len(observations))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda chain: chain.evaluate(Dice()), "acts at random"),
        (lambda chain: chain.evaluate(Answers(lambda rows: np.full(rows, 11))), "from 0 to 10"),
        (lambda chain: chain.evaluate(Answers(lambda rows: 1)), "one action for each"),
        (lambda chain: chain.evaluate("cheap"), "act method"),
        (lambda chain: chain.evaluate(qdp.CountPolicy.uniform(SMALL)), "shape"),
        (lambda chain: chain.evaluate(qdp.ExactChain(TINY, "elapsed").optimise()[0]), 'needs "elapsed"'),
        (lambda chain: chain.policy_gradient(Scrambled()), "CountPolicy"),
        (lambda chain: chain.q_values(7, chain.terminal_values), "below 7"),
        (lambda chain: chain.q_values(0, [0.0]), "next_values"),
        (lambda chain: qdp.ExactChain(TINY, "count"), "geometric"),
        (lambda chain: qdp.ExactChain(TINY, "remainder"), "did you mean"),
        (lambda chain: qdp.ExactChain(TINY.replace(start={"remaining": [2]}), "elapsed"), "elapsed times are needed"),
    ],
)
def test_bad_input_is_named(use, message):
    with pytest.raises(qdp.ProblemError, match=message):
        use(qdp.ExactChain(TINY))
