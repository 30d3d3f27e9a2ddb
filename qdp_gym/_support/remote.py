"""Tasks for workers that may not be set up as we are.

A Dask worker shuts down on a task that it cannot unpickle, and the run then waits for ever; a process pool breaks. So
a task travels as bytes inside a function that needs only the standard library, and whatever fails there is an error
of that task.
"""

import pickle
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from functools import cache, cached_property, partial
from importlib import metadata
from typing import Any, TypeVar

import cloudpickle

from qdp_gym._support.compilation.source_hash import source_digest
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import chosen_limit, limited_to

_Result = TypeVar("_Result")


def guarded(executor: Executor | None) -> Executor | None:
    """The executor, with tasks that carry our memory limit, and fail clearly on a worker that cannot run them."""
    if executor is None or isinstance(executor, _GuardedExecutor):
        return executor
    if not callable(getattr(executor, "submit", None)):
        raise ProblemError(f"expected a concurrent.futures executor, got {executor!r:.60}", "executor")
    return _GuardedExecutor(executor)


def unguarded(executor: Executor | None) -> Executor | None:
    """The user's own executor, whether or not it has been through `guarded`."""
    return executor.wrapped if isinstance(executor, _GuardedExecutor) else executor


class _GuardedExecutor(Executor):
    def __init__(self, wrapped: Executor) -> None:
        self.wrapped = wrapped

    def submit(self, function: Callable[..., _Result], /, *arguments: Any, **keywords: Any) -> Future[_Result]:
        task = _Task(partial(function, *arguments, **keywords), isinstance(self.wrapped, ProcessPoolExecutor))
        try:
            return self.wrapped.submit(task)
        except Exception:
            if task.refusal:  # Dask buries the reason under errors of its own
                raise task.refusal from None
            raise

    def shutdown(self, *arguments: Any, **keywords: Any) -> None:
        self.wrapped.shutdown(*arguments, **keywords)


class _Task:
    """A call. It is packed only if the executor pickles it, so threads can run what cannot be pickled."""

    def __init__(self, call: partial[Any], shares_main: bool) -> None:
        self.__name__ = getattr(call.func, "__name__", "task")  # for Dask's dashboard
        self._call = call
        self._shares_main = shares_main
        self._limit = chosen_limit()
        self.refusal: ProblemError | None = None

    def __call__(self) -> Any:
        return self._call()

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        # What the user's script defines is pickled by value, unless the workers have that script too.
        picklers = (pickle.dumps, cloudpickle.dumps) if self._shares_main else (cloudpickle.dumps, pickle.dumps)
        for dumps in picklers:
            try:
                return bytes(cloudpickle.dumps(_self_contained(dumps(self._call), _identity(), self._limit)))
            except Exception as error:
                reason = f"the work cannot be pickled for the workers: {error}"
        self.refusal = ProblemError(reason, "executor")
        raise self.refusal


def _self_contained(call: bytes, ours: str, limit: float | None) -> Callable[[], Any]:
    """A function that checks that the worker has our version, `ours`, and then runs the pickled `call`."""

    def run_on_worker() -> Any:  # nested, so that it is pickled by value; it must use no name of this module
        remedy = f"install {ours} on every worker"
        try:
            from qdp_gym._support.errors import ProblemError as Refusal
        except ImportError as error:
            raise ImportError(f"a worker cannot import qdp-gym ({error}); {remedy}") from None
        try:
            from qdp_gym._support import remote
        except ImportError:
            raise Refusal(f"a worker has another version of qdp-gym; {remedy}", "executor") from None
        theirs = remote._identity()
        if theirs != ours:
            raise Refusal(f"a worker has another version, {theirs}; {remedy}", "executor")
        return remote._perform(call, limit)

    return run_on_worker


def _perform(packed: bytes, limit: float | None) -> Any:
    with limited_to(limit):
        try:
            call = pickle.loads(packed)
        except (Exception, SystemExit) as error:  # importing a script may end it
            remedy = "a policy of your own must be importable on every worker: install its module, or set PYTHONPATH"
            reason = f"a worker cannot load its task ({type(error).__name__}: {error}); {remedy}"
            raise ProblemError(reason, "executor") from None
        return call()


@cache
def _identity() -> str:
    try:
        return f"qdp-gym {metadata.version('qdp-gym')} (source {source_digest()})"
    except metadata.PackageNotFoundError:  # run from a clone
        return f"qdp-gym (source {source_digest()})"
