"""Proximal policy optimisation, by Stable-Baselines3. The training itself is in `ppo_training`, which loads torch."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

import qdp_gym as qdp
from qdp_baselines.checkpoints import Checkpoints


def ppo(
    problem: qdp.Problem,
    run: qdp.Run,
    *,
    steps: PositiveInt = 500_000,
    information: Literal["count", "elapsed", "remaining"] = "remaining",
    learning_rate: PositiveFloat = 0.006,
    rollout_steps: Annotated[int, Field(ge=2, le=10**6)] = 6400,
    batch_size: Annotated[int, Field(ge=2)] = 800,
    epochs: PositiveInt = 4,
    gae_lambda: Annotated[float, Field(ge=0, le=1)] = 0.95,
    entropy: NonNegativeFloat = 0.06,
    width: Annotated[int, Field(ge=1, le=1024)] = 32,
    checkpoint_episodes: Annotated[int, Field(ge=2)] = 1000,
) -> qdp.Solution:
    """Stable-Baselines3's PPO on the vector environment; the greedy policy of the best checkpoint."""
    run.refuse_policy_class()
    try:
        from qdp_baselines.ppo_training import train
    except ImportError as error:
        raise qdp.ProblemError(
            'ppo needs Stable-Baselines3, which is in the rl extra: pip install "qdp-gym[rl]"'
        ) from error

    # A rollout is one whole episode of each environment, cut into batches of nearly equal size.
    periods = problem.horizon * problem.cycles
    envs = max(2, round(rollout_steps / periods))
    batches = max(1, round(envs * periods / batch_size))
    settings = {
        "learning_rate": learning_rate,
        "n_steps": periods,
        "batch_size": -(-envs * periods // batches),
        "n_epochs": epochs,
        "gamma": 1.0,
        "gae_lambda": gae_lambda,
        "ent_coef": entropy,
        "policy_kwargs": {"net_arch": [width, width]},
    }
    checkpoints = Checkpoints(problem, run, checkpoint_episodes)
    train(problem, run, checkpoints, information, envs, steps, settings)
    return checkpoints.finish(envs=envs, settings=settings)
