"""The engines of a family of problems: the implementations that shared code calls in place of knowing the family."""

import pkgutil
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Engine:
    """A class or function at `location`, which is "module:name". It is imported on first use, as most load numba."""

    location: str

    def load(self) -> Any:
        """The class or function itself."""
        return pkgutil.resolve_name(self.location)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Import the class or function, and call it."""
        return self.load()(*arguments, **keywords)


@dataclass(frozen=True, kw_only=True)
class Engines:
    """Every family has a simulator. Each further engine makes more methods available to it.

    Attributes:
        simulator: `(problem) -> Sampler`, as in `simulation/sampler.py`. It serves all scoring, and the environments.
        variants: `(problem, size, information) -> Batch` with a method `vary`, whose episodes are of problems that
            differ from this one in their numbers. It serves `qdp/Sampled-v0`.
        qplex: `(problem, negligible) -> ProblemModel`, as in `solver/model.py`.
        exact_chain: `(problem, information, exactly) -> Dynamics`, as in `exact/dynamics.py`.
        lookahead: A policy class, built from `(problem, sigma, information)`, or with a `one_step` engine from
            `(problem, information, lags, forms, prices)`.
        one_step: `(problem, information) -> OneStepModel`, as in `solver/quadratic_values.py`, for the lookahead of a
            problem that has no table of states.
        residuals: `(problem, sigmas, values, lags) -> Residuals`, as in `simulation/stepped.py`, for control variates.
        control_variate: `(problem, policy, seed) -> ControlVariate`, as there, for a problem without `residuals`.
        memoryless: `(problem) -> problem`, the same system with geometric service times.
        search: `(problem, run, **options) -> Solution`, which the method qdp calls with all its options, in place of
            its search for a `CountPolicy`.
        upper_bound: `(problem) -> float`, the optimum of the fluid model, which no policy can exceed.
        constrained_bound: `(problem) -> float`, which no policy can exceed while it meets the constraints.
        fluid_plan: `(problem) -> FluidPlan`, the best plan if every flow were its mean.
        infeasibility_proof: `(problem, actions, suspects) -> bool`, true if no policy can meet the service levels.
        inputs: `(problem, information, time_bumps, count_bumps) -> LinearInputs`, for learners, where observations are
            not [t, z, h...].
        schedule: A policy class, built from the action of each period, for a family that has one of its own.
        table_reader: `(path, problem) -> policy`, for a family whose CSV files have a layout of their own.
    """

    simulator: Engine
    variants: Engine | None = None
    qplex: Engine | None = None
    exact_chain: Engine | None = None
    lookahead: Engine | None = None
    one_step: Engine | None = None
    residuals: Engine | None = None
    control_variate: Engine | None = None
    memoryless: Engine | None = None
    search: Engine | None = None
    upper_bound: Engine | None = None
    constrained_bound: Engine | None = None
    fluid_plan: Engine | None = None
    infeasibility_proof: Engine | None = None
    inputs: Engine | None = None
    schedule: Engine | None = None
    table_reader: Engine | None = None
