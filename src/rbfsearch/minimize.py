"""The asynchronous loop that hands points to workers and their results to the optimizer."""

from __future__ import annotations

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from rbfsearch.bounds import as_vector, box_space, holds_for_vector
from rbfsearch.objective import Failure, check_signature, evaluate, split_answer
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.space import Params, Space
from rbfsearch.validation import SIGNS, read_count, read_function, read_real
from rbfsearch.workers import POLL_SECONDS, Workers, as_workers


def minimize(
    fun: Callable[[Any], Any],
    space: Mapping[str, Any] | Sequence[Sequence[float]] | np.ndarray | Bounds,
    *,
    budget: int,
    n_jobs: int | None = 1,
    executor: Any = None,
    timeout: float | None = None,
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
    budget : int
        The number of evaluations, including failed ones and those already in `checkpoint`.
    n_jobs : int, default 1
        The number of worker processes, -1 for one on each core. With 1, `fun` runs in the calling
        thread. With an `executor`, a number above 1 replaces its size as the number of
        evaluations to keep running.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the evaluations. It is not shut down.
    timeout : float, optional
        Seconds from this call after which no evaluation starts.
    target : float, optional
        Stop once the best feasible value is at least this good.
    callback : callable, optional
        ``callback(result)`` gets the result so far after each evaluation. It stops the run by
        returning True or raising `StopIteration`.
    catch : exception class or tuple of them, default ()
        Exceptions of `fun` that count as failed evaluations.
    checkpoint : path, optional
        A file that is saved after each result, and resumed from if it exists.
    progress : bool, default False
        Show a progress bar with the best value.
    **optimizer_options
        Passed to `RBFOptimizer`: ``direction``, ``strategy``, ``n_initial``, ``noisy``,
        ``feasible`` and ``seed``.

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

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], budget=20, seed=0)
    >>> result.nfev, round(result.x[0])
    (20, 1)
    """
    started = time.monotonic()
    _check_arguments(fun, budget, timeout, target, callback)
    caught = _exception_classes(catch)
    workers = as_workers(executor, n_jobs)
    if target is not None and not isinstance(optimizer_options.get("direction", ""), str):
        raise ValueError("target needs a single objective; with several, stop from a callback")

    as_argument: Callable[[Params], Any] = dict  # a copy, which `fun` is free to change
    if not isinstance(space, Mapping):
        space, as_argument = box_space(space), as_vector
        if callable(rule := optimizer_options.get("feasible")):
            optimizer_options["feasible"] = partial(holds_for_vector, rule)

    # Absolute, since `fun` may change the working directory.
    path = None if checkpoint is None else Path(checkpoint).expanduser().absolute()
    run = _Run(
        optimizer=_open(space, path, budget=budget, **optimizer_options),
        workers=workers,
        evaluate=partial(evaluate, fun, catch=caught),
        as_argument=as_argument,
        budget=budget,
        deadline=started + (math.inf if timeout is None else timeout),
        target=target,
        callback=callback,
        checkpoint=path,
    )
    return run.execute(progress)


def _check_arguments(fun: Any, budget: Any, timeout: Any, target: Any, callback: Any) -> None:
    check_signature(fun)
    read_function("callback", callback, "a function of the result so far")
    read_count("budget", budget, 1, remedy="a whole number of evaluations, at least 1")
    remedy = "a number of seconds, at least 0, or None"
    read_real("timeout", timeout, 0, optional=True, remedy=remedy)
    read_real("target", target, optional=True)


def _exception_classes(catch: Any) -> tuple[type[BaseException], ...]:
    classes = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in classes):
        raise TypeError(f"catch is {catch!r}; give exception classes, such as (ValueError,)")
    return classes


def _open(space: Mapping[str, Any], checkpoint: Path | None, **options: Any) -> RBFOptimizer:
    if checkpoint is None:
        return RBFOptimizer(space, **options)
    if checkpoint.exists():
        return RBFOptimizer.load(checkpoint, space=space, **{"direction": "minimize", **options})
    optimizer = RBFOptimizer(space, **options)
    optimizer.save(checkpoint)  # a path that cannot be written fails before the first evaluation
    return optimizer


class _Result(OptimizeResult):
    def __init__(self, **fields: Any) -> None:
        self.update(fields)

    def __repr__(self) -> str:
        # SciPy takes every dict for a nested result, and fails on a choice such as {0: 1}.
        shown = OptimizeResult()
        shown.update({key: repr(v) if isinstance(v, dict) else v for key, v in self.items()})
        return repr(shown)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        choices = self["x"].values() if isinstance(self.get("x"), dict) else ()
        if any(isinstance(choice, dict) for choice in choices):
            return super().__reduce_ex__(protocol)
        return OptimizeResult, (), None, None, iter(self.items())


@dataclass
class _Run:
    """One call of `minimize`: its settings, and the evaluations under way."""

    optimizer: RBFOptimizer
    workers: Workers
    evaluate: Callable[[Any], Any]
    as_argument: Callable[[Params], Any]
    budget: int
    deadline: float
    target: float | None
    callback: Callable[[OptimizeResult], Any] | None
    checkpoint: Path | None

    running: dict[Future[Any], Params] = field(default_factory=dict)
    last_failure: str = ""
    stop_reason: str = ""

    def execute(self, progress: bool) -> OptimizeResult:
        with (
            _results_attached(self.optimizer),
            closing(self.workers),
            _progress_bar(self, progress) as show_progress,
        ):
            try:
                self._loop(show_progress)
            except BaseException as error:
                self._salvage(patient=isinstance(error, Exception))
                raise
        return self.result()

    def _loop(self, show_progress: Callable[[], None]) -> None:
        unfinished = self.optimizer.pending  # under way when the checkpoint was last saved
        self._check_target()
        while True:
            if self._may_start() and len(self.running) < self.workers.capacity():
                self._start(unfinished)
                patience = 0.0
            elif self.running:
                patience = POLL_SECONDS
            else:
                return
            wait(self.running, patience, FIRST_COMPLETED)
            for future in [future for future in self.running if future.done()]:
                self._record(future)
                show_progress()
                self._check_target()
                self._consult_callback()

    def _may_start(self) -> bool:
        if self.optimizer.n_told + len(self.running) >= self.budget:
            self._stop(f"The budget of {self.budget} evaluations is spent.")
        elif time.monotonic() >= self.deadline:
            self._stop("The timeout has passed.")
        return not self.stop_reason

    def _stop(self, reason: str) -> None:
        self.stop_reason = self.stop_reason or reason

    def _start(self, unfinished: list[Params]) -> None:
        try:
            params = unfinished.pop(0) if unfinished else self.optimizer.ask()
        except SpaceExhausted:
            self._stop("The space is exhausted: every point has been evaluated.")
        else:
            task = partial(self.evaluate, self.as_argument(params))
            self.running[self.workers.submit(task)] = params

    def _record(self, future: Future[Any]) -> None:
        with _interrupt_deferred():
            params = self.running.pop(future)
            error = future.exception()
            died = error is not None and self.workers.died(error)
            answer = Failure("its worker died") if died else future.result()
            if isinstance(answer, Failure):
                self.last_failure, answer = answer.reason, None
            value, constraints = split_answer(answer, several_objectives=self._several_objectives)
            try:
                self.optimizer.tell(params, value, constraints=constraints)
            except (TypeError, ValueError) as refusal:
                refusal.add_note(f"fun returned {answer!r} for {params}.")
                raise
            if self.checkpoint is not None:
                self.optimizer.save(self.checkpoint)

    def _salvage(self, patient: bool) -> None:
        """Stop the evaluations under way, and record those that finish nonetheless.

        A patient salvage waits for the ones that cannot be stopped. Further errors are dropped in
        favour of the one that ended the run; their points stay pending.
        """
        unstoppable = self.workers.abandon(self.running)
        for future in sorted(self.running, key=lambda future: not future.done()):
            if future.done() or (patient and future in unstoppable):
                with suppress(Exception):
                    if future.exception() is None:
                        self._record(future)

    def _check_target(self) -> None:
        if self.target is not None:
            sign = SIGNS[str(self.optimizer.direction)]
            if sign * self.result().fun <= sign * self.target:
                self._stop(f"The target {self.target} is reached.")

    def _consult_callback(self) -> None:
        try:
            stop: Any = self.callback is not None and self.callback(self.result())
        except StopIteration:
            stop = True
        if stop is True or stop is np.True_:  # not the count that `file.write` returns
            self._stop("The callback stopped the run.")

    @property
    def _several_objectives(self) -> bool:
        return not isinstance(self.optimizer.direction, str)

    def result(self) -> OptimizeResult:
        x, value = self._front() if self._several_objectives else self._best()
        message = self.stop_reason or "The run is under way."
        if x is None:
            message += " No evaluation was successful and feasible."
        if self.last_failure:
            message += f" The last failure: {self.last_failure}."
        return _Result(
            x=x,
            fun=value,
            nfev=self.optimizer.n_told,
            success=x is not None,
            message=message,
            optimizer=self.optimizer,
        )

    def _best(self) -> tuple[Any, Any]:
        try:
            return self.as_argument(self.optimizer.best_params), self.optimizer.best_value
        except ValueError:
            return None, math.nan

    def _front(self) -> tuple[Any, Any]:
        front = self.optimizer.pareto_front()
        if front.empty:
            return None, math.nan
        space = Space(self.optimizer.space)  # to undo what columns do to types and inactive values
        told = (
            {name: row[f"param_{name}"] for name in space.variables}
            for row in front.to_dict("records")
        )
        points = [self.as_argument(space.accept(params)[0]) for params in told]
        values = front.filter(regex="^value_").to_numpy()
        return np.array(points) if self.as_argument is as_vector else points, values


@contextmanager
def _results_attached(optimizer: RBFOptimizer) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        vars(error)["optimizer"] = optimizer
        error.add_note(
            f"Finished evaluations ({optimizer.n_told}) are kept in this exception's `optimizer` "
            "attribute (at a prompt: sys.last_value.optimizer)."
        )
        raise


@contextmanager
def _progress_bar(run: _Run, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each result."""
    if not shown:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    def advance() -> None:
        best = run.result().fun
        summary = f"front={len(best)}" if np.ndim(best) else f"best={best:.6g}"
        bar.set_postfix_str(summary, refresh=False)
        bar.update()

    with tqdm(total=run.budget, initial=run.optimizer.n_told, unit="eval") as bar:
        yield advance


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, so that it cannot drop a result half recorded."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda *arguments: received.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])
