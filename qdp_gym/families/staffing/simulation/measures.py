"""From the records of episodes to an `Evaluation`.

The probability of each demand level is known, so the levels are weighted by it and not by how often they were drawn
(post-stratification). That removes the largest part of the variance.
"""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation import kernels as row
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.ratios import XX, XY, YY, X, Y, moment_sums, ratio, sampled_ratios
from qdp_gym.results.targets import TargetResult, ratio_bounds, sampled_targets
from qdp_gym.simulation.sampler import Sample, Sums, Totals

_LONGEST_QUEUE_SHOWN = 1000  # the histogram of the count ends so far above the most servers
_FEWEST_OF_A_LEVEL = 30  # episodes at every level, for post-stratification


def totals_of(
    problem: StaffingProblem, constraints: StaffingConstraints, records: Floats, levels: Ints, costs: Floats
) -> Totals:
    """Sum `records` [episode, row, t = 0..T], given the `levels` [episode] and the `costs` [episode, period]."""
    top = len(problem.action_values) + _LONGEST_QUEUE_SHOWN
    counts = np.minimum(records[:, row.PRESENT], top).astype(np.int64)
    times, width = counts.shape[1], counts.max() + 1
    histograms = np.bincount((counts + width * np.arange(times)).ravel(), minlength=times * width)
    level_count = len(problem.demand_levels[0])
    groups = [records] if level_count == 1 else [records[levels == level] for level in range(level_count)]
    sums = {
        "costs": costs.sum(axis=0),
        "histograms": histograms.reshape(times, width),
        "overflowed": np.array([np.count_nonzero(counts.min(axis=1) == top)]),
        "episodes": np.array([len(group) for group in groups]),  # this and the rest are by level
        "records": np.array([group.sum(axis=0)[:, :-1] for group in groups]),
    }
    for target, is_overall in enumerate(constraints.is_overall):
        moments = []
        for group in groups:
            x_and_y = (constraints.weights[:, target] @ group).transpose(1, 2, 0)[:, :-1]  # [2, period, episode]
            moments.append(moment_sums(*(x_and_y.sum(axis=1, keepdims=True) if is_overall else x_and_y)))
        sums[f"target {target}"] = np.array(moments)
    return Totals(np.array([-costs.sum(axis=1), np.zeros(len(costs))]), sums)


def mean_records(problem: StaffingProblem, sums: Sums) -> Floats:
    """The post-stratified mean of the records, [row, period]."""
    return np.asarray(np.tensordot(_weights(problem, sums), sums["records"], 1) / sums["episodes"].sum())


def _is_stratified(sums: Sums) -> bool:
    return len(sums["episodes"]) > 1 and sums["episodes"].min() >= _FEWEST_OF_A_LEVEL


def _weights(problem: StaffingProblem, sums: Sums) -> Floats:
    """The weight of one episode at each level of demand."""
    episodes = sums["episodes"]
    return np.asarray(
        problem.demand_levels[1] * episodes.sum() / episodes if _is_stratified(sums) else np.ones(len(episodes))
    )


def _moments(problem: StaffingProblem, sums: Sums, target: int) -> Floats:
    """The sums [MOMENTS, entry] of a plain sample with the stratified means, and only the variance within levels."""
    by_level = sums[f"target {target}"]
    episodes = sums["episodes"]
    weights = _weights(problem, sums)
    moments = np.tensordot(weights, by_level, 1)
    if _is_stratified(sums):
        for product, first, second in ((XX, X, X), (XY, X, Y), (YY, Y, Y)):
            variation = by_level[:, product] - by_level[:, first] * by_level[:, second] / episodes[:, None]
            variation = (weights**2 * episodes / (episodes - 1)) @ variation
            moments[product] = variation + moments[first] * moments[second] / episodes.sum()
    return moments


def evaluation_of(problem: StaffingProblem, sample: Sample, confidence: float) -> Evaluation:
    """The evaluation of a sample, whose bounds hold together at this `confidence`."""
    records = mean_records(problem, sample.sums)
    costs = sample.sums["costs"] / sample.episodes
    overall = {name: float(values) for name, values in _measures(problem, records.sum(axis=1), costs.sum()).items()}
    return Evaluation(
        by="simulation",
        value=sample.value,
        standard_error=sample.standard_error,
        confidence=confidence,
        episodes=sample.episodes,
        revenue=0.0,
        costs={"servers": -sample.value},
        metrics={"server_periods" if name == "servers" else name: value for name, value in overall.items()},
        count_pmf=sample.sums["histograms"] / sample.episodes,
        service_levels=(),
        targets=_targets(problem, sample.sums, sample.episodes, confidence),
        by_period=_measures(problem, records, costs),
    )


def _measures(problem: StaffingProblem, records: Floats, costs: Floats) -> dict[str, Floats]:
    arrivals = records[row.ARRIVALS]
    seconds = problem.clock.length.total_seconds()
    waits = {
        "mean_wait": ratio(records[row.WAITS], arrivals),
        "mean_wait_answered": ratio(records[row.WAITS_ANSWERED], arrivals - records[row.ABANDONED]),
    }
    measures = {"arrivals": arrivals, "servers": records[row.SERVERS], "cost": costs}
    if len(records) > row.IN_TIME:
        counted = arrivals - records[row.QUICK]
        measures["answered_share"] = 1 - ratio(counted - records[row.IN_TIME], counted)
    measures |= {
        "abandoned_share": ratio(records[row.ABANDONED], arrivals),
        "waited_share": ratio(records[row.WAITED], arrivals),
        "occupancy": ratio(records[row.WORKED], records[row.SERVERS]),
    }
    return measures | waits | {f"{name}_seconds": seconds * periods for name, periods in waits.items()}


def _targets(problem: StaffingProblem, sums: Sums, episodes: int, confidence: float) -> tuple[TargetResult, ...]:
    """The results of the stated targets, and then that of the cap on occupancy."""
    stated = len(problem.targets)
    cap = problem.max_occupancy
    results = sampled_targets(
        problem, [_moments(problem, sums, index) for index in range(stated)], episodes, confidence
    )
    if cap is None:
        return results
    ratios = sampled_ratios(_moments(problem, sums, stated), episodes, (1 - confidence) / problem.constraint_count, 1.0)
    bounds = ratio_bounds(ratios._replace(upper=np.minimum(ratios.upper, 1)), cap, episodes)
    words = f"occupancy at most {100 * cap:g}%, in every period"
    return *results, TargetResult(description=words, measure="occupancy", over="period", limit=cap, _bounds=bounds)
