import pytest

import qdp_gym as qdp


def refusal(problem, method):
    with pytest.raises(qdp.ProblemError) as caught:
        qdp.solve(problem, method)
    return str(caught.value)


def test_a_refusal_gives_the_reason_that_applies():
    with_target = qdp.load_problem("ward").replace(targets=[{"blocked": 0.1}])
    assert refusal("stroke", "q-learning") == "q-learning is not for network problems: they have no table of states"
    assert refusal("call-centre", "q-learning").endswith("they have no table of states")
    assert refusal(with_target, "q-learning").endswith("no step shows whether a target is met")
    assert refusal(with_target, "memoryless") == "memoryless cannot take targets"
    assert refusal("call-centre", "memoryless").endswith("it needs a Markov chain")


def test_a_reason_for_an_unknown_feature_is_refused():
    with pytest.raises(qdp.ProblemError, match="targets"):
        qdp.supports(because={"target": "it ignores them"})
