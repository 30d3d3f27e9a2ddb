"""`replay`: a log's own customers, run through a capacity, a staffing plan or an admission policy."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from qdp_gym._support.errors import ProblemError, require_whole, unknown
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.fit import fit_options
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.results.evaluation import CONFIDENCE
from qdp_gym.results.replay import LogReplay

if TYPE_CHECKING:
    import pandas as pd

    from qdp_gym.fitting.replaying.replayer import Replayer


def replay(
    problem: ProblemLike,
    log: "PathLike | pd.DataFrame | None" = None,
    policy: Any = None,
    *,
    servers: int | Mapping[str, int] | None = None,
    episodes: int | None = None,
    confidence: float = CONFIDENCE,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
    **reading: Any,
) -> LogReplay:
    """Run a log's own customers through a problem, and set the result beside the model's prediction.

    This is trace-driven simulation, in continuous time. By default it replays the days that the fit held out, or else
    those that it used, or all the days of a log that has none of those.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys. It needs a clock.
        log: A DataFrame or a path, as for `fit`. By default it is the log that the problem was fitted from.
        policy: A staffing plan or one number of servers, a quota, a value for each control of a network, or any other
            policy that sees only the period and the count, in a form that `evaluate` takes. By default the system runs
            as in the log: at its price, without electives, or with its mean staffing.
        servers: A number of servers in place of the problem's, or a number for each of some stations by name.
        episodes: The number of episodes to simulate for the model's prediction. By default it gets a quick simulation.
        confidence: The confidence level of intervals and verdicts.
        seed: Fixes the prediction, and whatever has to be drawn because the log does not show it.
        workers: The number of threads that simulate the prediction. It does not change the result.
        progress: Whether to show the progress of long work on standard error.
        **reading: Keywords of `fit` that say how to read the log, such as `start` or `from_date`. They replace those
            that a fitted problem remembers.

    Returns:
        A `LogReplay` of the waits and losses, overall and by period, with confidence intervals, the model's prediction,
        and what was assumed.

    Raises:
        ProblemError: The log cannot be read or does not match the problem, or the policy sets a price that the log's
            customers were not charged.
        TooLargeError: The work would exceed the memory limit.
    """
    from qdp_gym.harness.evaluate import checked_confidence

    problem, confidence = as_problem(problem), checked_confidence(confidence)
    replayer = open_log(problem, seed, log, **reading)
    if servers is not None:
        problem, policy = _with_servers(problem, policy, servers)
    return replayer.replay(problem, policy, None, confidence, episodes=episodes, workers=workers, progress=progress)


def _with_servers(problem: BaseProblem, policy: Any, servers: int | Mapping[str, int]) -> tuple[BaseProblem, Any]:
    from qdp_gym.harness.studies.capacity import capacities_of
    from qdp_gym.harness.studies.size_check import at_sizes

    names = [station.name for station in problem.description.stations]
    if isinstance(servers, Mapping) and (strangers := [name for name in servers if name not in names]):
        reason = unknown("station", strangers[0], names).reason if names else "this problem takes one number"
        raise ProblemError(reason, "servers")
    numbers = servers if isinstance(servers, Mapping) else {"servers": servers}
    sizes = {each: require_whole("servers", numbers[key], 1) for key in numbers for each in capacities_of(problem, key)}
    return at_sizes(problem, policy, sizes)


def open_log(
    problem: BaseProblem, seed: int, log: "PathLike | pd.DataFrame | None" = None, **reading: Any
) -> "Replayer":
    """Read a log for replays through a problem. The harness checks its decisions through this."""
    fit_options({})  # which raises unless the packages that read logs are installed
    from qdp_gym.fitting.replaying.replayer import Replayer

    return Replayer(problem, log, reading, seed)
