"""The function `minimize`: its arguments, checked and turned into a loop."""

from __future__ import annotations

import math
import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from rbfsearch import storage
from rbfsearch.common.validation import read_count, read_function, read_real, refusal
from rbfsearch.driver.checkpoint import Checkpoint
from rbfsearch.driver.loop import Loop
from rbfsearch.driver.objective import check_signature, evaluate
from rbfsearch.driver.workers import Workers, as_workers
from rbfsearch.history import advice
from rbfsearch.optimizer import RBFOptimizer, parts_of
from rbfsearch.space import Params
from rbfsearch.space.bounds import as_vector, box_limits, box_space, box_starts, holds_for_vector
from rbfsearch.strategy import PRESETS


def minimize(
    fun: Callable[[Any], Any],
    space: Mapping[str, Any] | Sequence[Sequence[float]] | np.ndarray | Bounds,
    *,
    x0: Any = None,
    budget: int | None = None,
    n_jobs: int | None = 1,
    executor: Any = None,
    timeout: float | None = None,
    evaluation_timeout: float | None = None,
    target: float | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    catch: type[BaseException] | Iterable[type[BaseException]] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **optimizer_options: Any,
) -> OptimizeResult:
    """Minimize an expensive function, giving each worker a new point the moment it is free.

    When `budget`, `timeout`, `target` or `callback` stops the run, no further evaluation starts,
    and those under way are waited for and recorded.

    Parameters
    ----------
    fun : callable
        ``fun(params)`` returns a value, or ``(value, constraints)`` with a sequence or mapping of
        constraints that hold at or below zero. With several objectives, ``value`` is a sequence.
        None and NaN are failed evaluations.
    space : dict, list of (low, high), or scipy.optimize.Bounds
        The variables by name, as for `RBFOptimizer`. Given bounds instead, `fun` and
        ``feasible`` receive an array, and the result's ``x`` is one.
    x0 : dict, array or list of them, optional
        A first guess, which is evaluated first: SciPy's name for ``initial_params``. It is an
        array if `space` is a list of bounds.
    budget : int, optional
        The number of evaluations, including failed ones and those already in `checkpoint`. It may
        be left out if there is a `timeout`. The seconds of each evaluation are then its cost, so
        the search prefers quick ones, and a seed no longer makes it repeatable.
    n_jobs : int, default 1
        The number of worker processes, -1 for one per core. With 1, `fun` runs in the calling
        thread. With an `executor`, a number above 1 replaces its size as the number of
        evaluations to keep running.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the evaluations. It is not shut down.
    timeout : float, optional
        Seconds from this call after which no evaluation starts.
    evaluation_timeout : float, optional
        Seconds after which one evaluation is ended, with the processes that it started, and counts
        as failed. `fun` then runs in a worker process even if `n_jobs` is 1. It cannot be combined
        with an `executor`.
    target : float, optional
        Stop once the best feasible value is at least this good.
    callback : callable, optional
        ``callback(result)`` gets the result so far after each evaluation. It stops the run by
        returning True or raising `StopIteration`.
    catch : exception class or tuple of them, default ()
        Exceptions of `fun` that count as failed evaluations.
    checkpoint : path, optional
        A file that records each point and result, and is resumed from if it exists.
    progress : bool, default False
        Show a progress bar with the best value.
    **optimizer_options
        Any other keywords of `RBFOptimizer`, such as ``direction``, ``noisy`` or ``seed``. Given
        bounds, ``linear`` also takes SciPy's `LinearConstraint`, or a list of them.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` and ``fun`` are the best feasible point and its value, or with several objectives
        the Pareto front's points and an array of their values. If there is none, they are None
        and NaN, and ``success`` is False. ``nfev`` counts the evaluations, ``message`` says why
        the run stopped, and ``optimizer`` is the `RBFOptimizer` with the whole history.

    Raises
    ------
    BaseException
        Ctrl-C and any exception not named in `catch` end the run and are raised again, with an
        ``optimizer`` attribute that holds every finished result.
    BlockingIOError
        If another run is writing `checkpoint`.
    PermissionError
        If `checkpoint` is read-only and the budget is not spent.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], budget=20, seed=0)
    >>> result.nfev, round(result.x[0])
    (20, 1)
    """
    started = time.monotonic()
    _check_arguments(fun, budget, timeout, target, callback)
    caught = _exception_classes(catch)
    workers = _choose_workers(executor, n_jobs, evaluation_timeout)
    if target is not None and not isinstance(optimizer_options.get("direction", ""), str):
        raise ValueError("target needs a single objective; with several, stop from a callback")

    if x0 is not None:
        if optimizer_options.get("initial_params") is not None:
            raise ValueError("x0 and initial_params are two names for one thing; give only one")
        listed = x0 if isinstance(x0, list | tuple) else [x0]
        if isinstance(space, Mapping) and not all(isinstance(each, Mapping) for each in listed):
            raise refusal("x0", x0, "a dict of values by name, since space is a dict")
        optimizer_options["initial_params"] = x0

    as_argument: Callable[[Params], Any] = dict  # a copy, which `fun` is free to change
    if not isinstance(space, Mapping):
        space, as_argument = box_space(space), as_vector
        if callable(rule := optimizer_options.get("feasible")):
            optimizer_options["feasible"] = partial(holds_for_vector, rule)
        if optimizer_options.get("initial_params") is not None:
            starts = box_starts(optimizer_options["initial_params"], list(space))
            optimizer_options["initial_params"] = starts
        if "linear" in optimizer_options:
            optimizer_options["linear"] = box_limits(optimizer_options["linear"], list(space))

    options = optimizer_options | {"budget": budget}
    worker_seconds = timeout * workers.capacity() if budget is None and timeout else None
    # Absolute, since `fun` may change the working directory.
    path = None if checkpoint is None else Path(checkpoint).expanduser().absolute()
    with storage.locked(path) if path else nullcontext() as lock:
        if path and path.exists():
            optimizer = _resume(path, space, options, worker_seconds)
        else:
            if options.get("strategy", "auto") == "auto":
                options.setdefault("cost_budget", worker_seconds)
            optimizer = RBFOptimizer(space, **options)
        loop = Loop(
            optimizer=optimizer,
            workers=workers,
            evaluate=partial(evaluate, fun, catch=caught),
            as_argument=as_argument,
            budget=budget,
            deadline=started + (math.inf if timeout is None else timeout),
            target=target,
            callback=callback,
            checkpoint=Checkpoint(path, lock, optimizer) if path and lock else None,
        )
        return loop.run(progress)


def _resume(
    path: Path, space: Mapping[str, Any], options: dict[str, Any], worker_seconds: float | None
) -> RBFOptimizer:
    """Load a checkpoint. A timed run's cost budget is what it has spent plus its new seconds."""
    options = {"direction": "minimize"} | options
    if worker_seconds or "strategy" in options:
        saved = storage.SavedRun(path, space)
        strategy = saved.arguments(**options)["strategy"]
        if strategy not in ("auto", PRESETS["auto"]()):  # The paper's methods refuse a cost budget.
            options.setdefault("cost_budget", None)
        elif worker_seconds:
            options.setdefault("cost_budget", saved.total_cost() + worker_seconds)
    optimizer = RBFOptimizer.load(path, space=space, **options)
    # `load` may keep a point from `mark_pending` that breaks the rule. The loop would evaluate it.
    advice.give(storage.cancel_forbidden(parts_of(optimizer), marked_too=True))
    return optimizer


def _check_arguments(fun: Any, budget: Any, timeout: Any, target: Any, callback: Any) -> None:
    check_signature(fun)
    read_function("callback", callback, "a function of the result so far")
    remedy = "a number of seconds, at least 0, or None"
    read_real("timeout", timeout, 0, optional=True, remedy=remedy)
    remedy = "a whole number of evaluations, at least 1, or a finite timeout instead"
    read_count("budget", budget, 1, optional=timeout not in (None, math.inf), remedy=remedy)
    read_real("target", target, optional=True)


def _choose_workers(executor: Any, n_jobs: Any, seconds: Any) -> Workers:
    remedy = "a positive number of seconds, or None"
    seconds = read_real("evaluation_timeout", seconds, math.ulp(0), optional=True, remedy=remedy)
    if seconds in (None, math.inf):
        return as_workers(executor, n_jobs)
    if executor is not None:
        raise ValueError(
            f"evaluation_timeout cannot end a task on {executor!r}, whose workers are not ours to "
            "kill; give n_jobs instead of an executor"
        )
    if multiprocessing.current_process().daemon:
        raise ValueError(
            "evaluation_timeout needs a worker process, which a daemonic process cannot start; "
            "call minimize from another process"
        )
    from rbfsearch.driver.deadlines import TimedProcesses

    return TimedProcesses(as_workers(None, n_jobs).capacity(), seconds)


def _exception_classes(catch: Any) -> tuple[type[BaseException], ...]:
    classes = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in classes):
        raise TypeError(f"catch is {catch!r}; give exception classes, such as (ValueError,)")
    return classes
