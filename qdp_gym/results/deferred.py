"""Lazy evaluations, whose waiting times are computed when first read, as they can cost many times all the rest."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from qdp_gym.results.evaluation import Evaluation

_FIELDS_WITH_WAITS = ("metrics", "by_period", "wait_pmf")


def deferred(without_waits: Evaluation, complete: Callable[[], Evaluation]) -> Evaluation:
    """An evaluation with the figures of `without_waits`, which calls `complete` when one with waits is read."""
    evaluation = object.__new__(_DeferredEvaluation)
    vars(evaluation).update(vars(without_waits), _complete=complete)
    return evaluation


class _DeferredEvaluation(Evaluation):
    """Copying or pickling one, or `dataclasses.replace`, gives a plain `Evaluation` with its waits."""

    def __new__(cls, **fields: Any) -> Any:
        return Evaluation(**fields)

    def __reduce__(self) -> tuple[Callable[[], Evaluation], tuple[()]]:
        return partial(Evaluation, **vars(self._completed)), ()

    def __repr__(self) -> str:
        return repr(self._completed)

    def __getattribute__(self, name: str) -> Any:
        return getattr(self._completed, name) if name in _FIELDS_WITH_WAITS else super().__getattribute__(name)

    def to_dict(self) -> dict[str, Any]:
        return self._completed.to_dict()

    @cached_property
    def _completed(self) -> Evaluation:
        completed: Evaluation = vars(self)["_complete"]()
        vars(self)["_complete"] = lambda: completed  # frees whatever the old function held
        return completed
