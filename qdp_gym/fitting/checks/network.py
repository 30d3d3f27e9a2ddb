"""The checks of a network: its occupancy when simulated with ample servers, against the log's."""

from dataclasses import replace

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.fitting.checks.held_out import HeldOut, last_days
from qdp_gym.fitting.checks.occupancy import check_capacity, compare_occupancy, warmed_up_periods
from qdp_gym.fitting.diagnostics import ModelCheck
from qdp_gym.fitting.estimation.network import NetworkEstimates, estimate_network
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.problems.capacity import draft_capacity
from qdp_gym.fitting.units import DAY, MONDAY, WEEK
from qdp_gym.problem.loading import load_problem
from qdp_gym.results.evaluation import Evaluation

_EVENTS_SIMULATED = 3e6
_MIN_EPISODES = 30  # if the budget allows fewer, nothing is simulated
_MAX_EPISODES = 1000
_AMPLE = 3  # servers, as a multiple of the most that the log shows at once


def check_network(problem: NetworkProblem, estimates: NetworkEstimates, options: ModelOptions) -> ModelCheck:
    """Compare the number present, at each station and overall."""
    check = ModelCheck(profile_subject="occupancy")
    several = len(problem.stations) > 1
    logs = estimates.stations
    for station in problem.stations:
        check.diagnostics += check_capacity(logs[station.name], station.capacity, f" at {station.name}" * several)
    # The logs of several stations lack the visits of those who arrived before the selected days.
    whole = replace(estimates.log, all_stays=estimates.log.stays) if several else estimates.log
    periods = warmed_up_periods(replace(estimates, log=whole))
    result = _simulate(problem, estimates) if problem.cycles > 1 and len(periods) > 1 else None
    if result is None:
        return check
    phases = periods % problem.horizon
    times = periods * float(estimates.grid.period) + MONDAY
    for name, log in logs.items():
        place = f" at {name}" * several
        mean, variance = _moments(result.by_station[name].count_pmf, estimates)
        present = log.all_stays.present(times)
        own = compare_occupancy(present, mean[phases], variance[phases], estimates, options, place)
        check.diagnostics += own.diagnostics
        with np.errstate(invalid="ignore"):
            by_phase = np.bincount(phases, present, len(mean)) / np.bincount(phases, minlength=len(mean))
        check.profiles[f"mean present{place}"] = mean, by_phase
    mean, variance = _moments(result.count_pmf, estimates)
    present = sum((log.all_stays.present(times) for log in logs.values()), np.zeros(len(times)))
    check.figures = compare_occupancy(present, mean[phases], variance[phases], estimates, options).figures
    return check


def held_out_network(fitted: NetworkProblem, estimates: NetworkEstimates, options: ModelOptions) -> HeldOut | None:
    """Fit again without the last days. None if the log is too short to spare any."""
    cut, count = last_days(estimates)
    grid = estimates.grid
    if not count:
        return None
    cycle = {DAY: "day", WEEK: "week"}[grid.cycle] if grid.cycle > grid.period else "none"
    options = replace(options, period=grid.period, cycle=options.cycle and cycle, horizon=None, station_servers={})
    try:
        earlier = estimate_network(estimates.log.before(cut), options)
        problem = load_problem(draft_capacity(earlier, replace(options, targets=(), service_levels=())).content)
    except (ProblemError, TooLargeError):
        return None
    assert isinstance(problem, NetworkProblem)
    result = _simulate(problem, estimates)
    if result is None:
        return None
    highest = np.flatnonzero(result.count_pmf.any(axis=0)).max()  # ample servers leave many counts unreached
    return HeldOut.of(problem, result.count_pmf[:-1, : highest + 1], estimates)


def _simulate(problem: NetworkProblem, estimates: NetworkEstimates) -> Evaluation | None:
    """Simulate with so many servers that nobody is lost, since a log holds only those who found room."""
    from qdp_gym.harness.evaluate import evaluate

    work = (problem.workload.services + problem.horizon * len(problem.classes)) * problem.cycles
    episodes = min(int(_EVENTS_SIMULATED / work), _MAX_EPISODES)
    if episodes < _MIN_EPISODES:
        return None
    peaks = {name: int(log.occupancy_at_arrivals.max()) for name, log in estimates.stations.items()}
    stations = [each.replace(servers=_AMPLE * (peaks[each.name] + 1), buffer=0) for each in problem.stations]
    ample = problem.replace(stations=stations, targets=(), service_levels=())
    try:
        return evaluate(ample, {}, episodes=episodes, progress=False)
    except (ProblemError, TooLargeError):
        return None


def _moments(count_pmf: Floats, estimates: NetworkEstimates) -> tuple[Floats, Floats]:
    """[period]: the mean and the variance of the count at its start. Without levels the count is Poisson."""
    counts = np.arange(count_pmf.shape[1])
    mean = count_pmf[:-1] @ counts
    return mean, np.maximum(count_pmf[:-1] @ counts**2 - mean**2, 0) if estimates.levels else mean
