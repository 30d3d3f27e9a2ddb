"""Proximal policy optimisation, by Stable-Baselines3. The training itself is in `ppo_training`, which loads torch."""

from typing import Annotated, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

import qdp_gym as qdp
from qdp_baselines.checkpoints import Checkpoints, learner
from qdp_baselines.multipliers import Multipliers
from qdp_baselines.ppo_settings import Information, Settings

Share = Annotated[float, Field(ge=0, le=1)]
Several = Annotated[int, Field(ge=2)]
RolloutSteps = Annotated[int, Field(ge=2, le=10**6)]
Width = Annotated[int, Field(ge=1, le=1024)]

_learner = learner("station", "own model", "network", needs="feedback control")


@_learner
def ppo(
    problem: qdp.BaseProblem,
    run: qdp.Run,
    *,
    steps: PositiveInt = Settings.steps,
    information: Information = Settings.information,
    learning_rate: PositiveFloat = Settings.learning_rate,
    rollout_steps: RolloutSteps = Settings.rollout_steps,
    batch_size: Several = Settings.batch_size,
    epochs: PositiveInt = Settings.epochs,
    gae_lambda: Share = Settings.gae_lambda,
    entropy: NonNegativeFloat = Settings.entropy,
    width: Width = Settings.width,
    time_bumps: NonNegativeInt = Settings.time_bumps,
    count_bumps: NonNegativeInt | None = Settings.count_bumps,
    checkpoint_episodes: Several = Settings.checkpoint_episodes,
) -> qdp.Solution:
    """Stable-Baselines3's PPO on the vector environment; the greedy policy of the best checkpoint."""
    settings = _settings(locals())
    return _trained(problem, run, settings, _envs(problem, settings), Checkpoints(problem, run, checkpoint_episodes))


@_learner
def ppo_lagrangian(
    problem: qdp.BaseProblem,
    run: qdp.Run,
    *,
    steps: PositiveInt = Settings.steps,
    information: Information = Settings.information,
    learning_rate: PositiveFloat = Settings.learning_rate,
    rollout_steps: RolloutSteps | None = None,
    batch_size: Several = Settings.batch_size,
    epochs: PositiveInt = Settings.epochs,
    gae_lambda: Share = Settings.gae_lambda,
    entropy: NonNegativeFloat = Settings.entropy,
    width: Width = Settings.width,
    time_bumps: NonNegativeInt = Settings.time_bumps,
    count_bumps: NonNegativeInt | None = Settings.count_bumps,
    checkpoint_episodes: Several = Settings.checkpoint_episodes,
    aim: Share = 0.6,
    multiplier_rate: PositiveFloat = 0.05,
    damping: NonNegativeFloat = 0.3,
    verification_episodes: Several = 20_000,
) -> qdp.Solution:
    """PPO with a Lagrange multiplier for each service level and period; the best checkpoint that is verified."""
    if rollout_steps is None:  # the multipliers are steadier with more episodes to each update
        rollout_steps = Settings.rollout_steps * (2 if problem.service_levels else 1)
    settings = _settings(locals())
    multipliers = Multipliers(aim * problem.limits, multiplier_rate, damping)
    checkpoints = Checkpoints(problem, run, checkpoint_episodes, verification_episodes)
    envs = _envs(problem, settings)
    return _trained(
        problem, run, settings, _Penalised(envs, multipliers) if multipliers.values.size else envs, checkpoints
    )


def _settings(arguments: dict[str, Any]) -> Settings:
    return Settings(**{name: arguments[name] for name in Settings.__dataclass_fields__})


def _envs(problem: qdp.BaseProblem, settings: Settings) -> VectorEnv[Any, Any, Any]:
    """As many environments as fill a rollout with one whole episode each."""
    count = max(2, round(settings.rollout_steps / (problem.horizon * problem.cycles)))
    return gym.make_vec(problem.env_id, count, problem=problem, information=settings.information)


def _trained(
    problem: qdp.BaseProblem,
    run: qdp.Run,
    settings: Settings,
    envs: VectorEnv[Any, Any, Any],
    checkpoints: Checkpoints,
) -> qdp.Solution:
    run.refuse_policy_class()
    if not problem.menus:
        raise qdp.ProblemError(f"the problem has no controls, so {run.method} has nothing to learn")
    try:
        from qdp_baselines.ppo_training import train
    except ImportError as error:
        raise qdp.ProblemError(
            f'{run.method} needs Stable-Baselines3, which is in the rl extra: pip install "qdp-gym[rl]"'
        ) from error

    details = {"envs": envs.num_envs, "settings": train(problem, run, settings, envs, checkpoints)}
    if isinstance(envs, _Penalised):
        details["multipliers"] = envs.multipliers.values.tolist()
    return checkpoints.finish(**details)


class _Penalised(VectorWrapper):
    """Subtracts each violated service level's multiplier from the reward, and updates them as the episodes end."""

    def __init__(self, envs: VectorEnv[Any, Any, Any], multipliers: Multipliers) -> None:
        super().__init__(envs)
        self.multipliers = multipliers
        self._frequencies: list[Any] = []
        self._rewards: list[float] = []

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        values = self.multipliers.values
        penalties = info["violations"] @ values[:, len(self._rewards) % values.shape[1]]
        self._frequencies.append(info["violations"].mean(axis=0))
        self._rewards.append(np.abs(rewards).mean())
        if terminated[0] or truncated[0]:
            worst_cycle = np.reshape(self._frequencies, (-1, *values.T.shape)).max(axis=0)
            self.multipliers.update(worst_cycle.T, self.num_envs, float(np.mean(self._rewards)))
            self._frequencies, self._rewards = [], []
        return observations, rewards - penalties, terminated, truncated, info
