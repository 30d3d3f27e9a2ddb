"""The QPLEX passes and whole solves."""

import tracemalloc
from dataclasses import replace
from functools import partial

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, faster, in_turns, within
from tests.families.station.qplex.peer import peer_count_pmfs, unfillable_problem


def measure() -> list[Result]:
    small, large = _forward_pass(20, target=300), _forward_pass(200, target=1500)
    return [small, large, *_backward_passes(), *_solves(large.peer_seconds), _service_level_solve()]


def _forward_pass(servers: int, target: float) -> Result:
    problem = unfillable_problem(servers)
    policy = qdp.CountPolicy.uniform(problem)
    (ours,) = in_turns(lambda: qdp.evaluate(problem, policy, by="qplex"), repeats=30)
    (peer,) = in_turns(lambda: peer_count_pmfs(servers), repeats=2)
    return faster(f"Forward pass, {servers} servers", "the `qplex` package", ours, peer, target)


def _backward_passes() -> list[Result]:
    model, results = qdp.QueueModel("paper/large"), []
    policies = {"uniform": qdp.CountPolicy.uniform(model.problem), "`qdp`": qdp.solve(model.problem).policy}
    for name, policy in policies.items():
        forward = partial(model.forward, policy.probabilities)
        times = in_turns(partial(model.backward, forward()), forward, repeats=100)
        results.append(within(f"Backward pass, `paper/large`, {name} policy", "our forward pass", *times, 2.5))
    return results


def _solves(peer_seconds: float) -> list[Result]:
    def solve(servers: int, horizon: int) -> None:
        design = {"service": "UniM", "shape": "DEC", "waiting": 0.1, "terminal": 1.5}
        qdp.solve(qdp.paper_problem(servers=servers, buffer=servers // 4, horizon=horizon, **design))

    base, longer = in_turns(partial(solve, 200, 50), partial(solve, 200, 500), repeats=4)
    tracemalloc.start()
    (wider,) = in_turns(partial(solve, 2000, 50), repeats=1)
    gigabytes = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    widened = within("`qdp` solve, 2,000 servers", "200 servers", wider, base, 100, f", {gigabytes:.2f} GB of arrays")
    return [
        faster("`qdp` solve, 200 servers", "one `qplex` evaluation", base, peer_seconds, 40),
        replace(widened, target=f"{widened.target}, 2 GB", met=widened.met and gigabytes < 2),
        within("`qdp` solve, 200 servers, 500 periods", "50 periods", longer, base, 12),
    ]


def _service_level_solve() -> Result:
    problem = qdp.load_problem("paper/service-level")
    qdp.solve(problem, episodes=2000)  # to compile

    def as_in_the_paper() -> None:
        policy = qdp.solve(problem, "q-ascent", max_iterations=5000).policy
        qdp.evaluate(problem, policy, episodes=10**7, workers=1)

    times = in_turns(lambda: qdp.solve(problem, workers=1), as_in_the_paper, repeats=1)
    peer = "5,000 iterations of `q-ascent` and 10 million episodes"
    return within("`qdp` solve and verification, `paper/service-level`", peer, *times, 3)
