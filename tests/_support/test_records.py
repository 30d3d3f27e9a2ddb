import copy

import pytest

import qdp_gym as qdp


@pytest.mark.parametrize("how", ["model_copy", "copy"])
def test_pydantics_copies_are_validated_and_have_fresh_tables(how):
    problem = qdp.load_problem("paper/small")
    assert problem.tables.count_cost.shape == (51, 7)
    bigger = getattr(problem, how)(update={"servers": 30})
    assert bigger.tables.count_cost.shape == (51, 34)
    assert qdp.solve(bigger).value == qdp.solve(qdp.load_problem(problem.to_dict() | {"servers": 30})).value
    with pytest.raises(qdp.ProblemError, match="servers"):
        getattr(problem, how)(update={"servers": 0})
    assert copy.deepcopy(problem).to_dict() == problem.to_dict()


def test_records_are_equal_whatever_they_have_cached():
    one, other = (qdp.Service(lognormal={"mean": 5, "cv": 0.6}) for _ in range(2))
    one.pmfs(), other.pmfs()
    assert one == other != qdp.Service(lognormal={"mean": 6, "cv": 0.6})
    assert hash(one) == hash(other)
