"""The asynchronous loop that hands points to workers and their results to the optimizer."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rbfsearch.common.blas import blas_threads_kept
from rbfsearch.common.validation import SIGNS
from rbfsearch.driver.best_results import BestResults
from rbfsearch.driver.checkpoint import Checkpoint
from rbfsearch.driver.objective import Failure, split_answer
from rbfsearch.driver.result import make_result
from rbfsearch.driver.workers import POLL_SECONDS, Workers
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.space import Fidelity, Params
from rbfsearch.space.bounds import as_vector


@dataclass
class Loop:
    """One call of `minimize`: its settings, and the evaluations under way."""

    optimizer: RBFOptimizer
    workers: Workers
    evaluate: Callable[[Any], tuple[Any, float]]
    as_argument: Callable[[Params], Any]
    budget: int | None  # Without a budget, the seconds of each evaluation are its cost.
    deadline: float
    target: float | None
    callback: Callable[[OptimizeResult], Any] | None
    checkpoint: Checkpoint | None

    running: dict[Future[Any], Params] = field(default_factory=dict)
    last_failure: str = ""
    stop_reason: str = ""

    def __post_init__(self) -> None:
        self._best_results = BestResults(self.optimizer)

    def run(self, progress: bool) -> OptimizeResult:
        """Evaluate until there is a reason to stop, and clean up however that comes."""
        with (
            _results_attached(self.optimizer),
            self.checkpoint.closing() if self.checkpoint else nullcontext(),
            blas_threads_kept() if self.workers.may_use_threads else nullcontext(),
            closing(self.workers),
            _progress_bar(self, progress) as show_progress,
        ):
            try:
                self._loop(show_progress)
            except BaseException as error:
                self._stop_after_error(will_wait=isinstance(error, Exception))
                raise
        return self.result()

    def _loop(self, show_progress: Callable[[], None]) -> None:
        unfinished = self.optimizer.pending  # under way when the checkpoint was last saved
        self._check_target()
        while True:
            if self._may_start() and len(self.running) < self.workers.capacity():
                self._start(unfinished)
                seconds = 0.0
            elif self.running:
                seconds = POLL_SECONDS
            else:
                return
            self.workers.end_overdue()
            for future in _finished(self.running, seconds):
                self._record(future)
                show_progress()
                self._check_target()
                self._consult_callback()

    def _may_start(self) -> bool:
        if self.optimizer.n_told + len(self.running) >= (self.budget or math.inf):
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
            if self.checkpoint is not None:
                with _interrupt_deferred():
                    self.checkpoint.record_pending()
            task = partial(self.evaluate, self.as_argument(params))
            self.running[self.workers.submit(task)] = params

    def _record(self, future: Future[Any]) -> None:
        with _interrupt_deferred():
            params = self.running.pop(future)
            answer, seconds = self.workers.failure_of(future) or future.result()
            if isinstance(answer, Failure):
                self.last_failure, answer = answer.reason, None
            value, constraints = split_answer(answer, several_objectives=self._several_objectives)
            try:
                self.optimizer.tell(
                    params, value, constraints=constraints, cost=None if self.budget else seconds
                )
            except (TypeError, ValueError) as refusal:
                refusal.add_note(f"fun returned {answer!r} for {params}.")
                raise
            if self.checkpoint is not None:
                self.checkpoint.record()

    def _stop_after_error(self, will_wait: bool) -> None:
        """Stop the evaluations under way, and record those that finish nonetheless.

        If `will_wait`, wait for the evaluations that cannot be stopped. Their errors are dropped in
        favor of the error that ended the run, and their points stay pending.
        """
        unstoppable = self.workers.abandon(self.running, will_wait=will_wait)
        awaited = {f for f in self.running if f.done() or (will_wait and f in unstoppable)}
        while awaited:
            for future in _finished([f for f in self.running if f in awaited], POLL_SECONDS):
                awaited.remove(future)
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
        if stop is True or stop is np.True_:  # Other true values, such as a count, do not stop.
            self._stop("The callback stopped the run.")
        if self.callback and self.checkpoint:  # The callback may have told or forgotten results.
            with _interrupt_deferred():
                self.checkpoint.record()

    @property
    def _several_objectives(self) -> bool:
        return not isinstance(self.optimizer.direction, str)

    def result(self) -> OptimizeResult:
        """Return the result so far."""
        x, value = self._front() if self._several_objectives else self._best()
        message = self.stop_reason or "The run is under way."
        if x is None:
            message += " No evaluation was successful and feasible"
            has_fidelity = any(isinstance(v, Fidelity) for v in self.optimizer.space.values())
            message += " at the top level of the fidelity." if has_fidelity else "."
        if self.last_failure:
            message += f" The last failure: {self.last_failure}."
        return make_result(
            x=x,
            fun=value,
            nfev=self.optimizer.n_told,
            success=x is not None,
            message=message,
            optimizer=self.optimizer,
        )

    def _best(self) -> tuple[Any, Any]:
        params, value = self._best_results.best()
        return None if params is None else self.as_argument(params), value

    def _front(self) -> tuple[Any, Any]:
        front, values = self._best_results.front()
        if not front:
            return None, math.nan
        points = [self.as_argument(params) for params in front]
        return np.array(points) if self.as_argument is as_vector else points, values


def _finished(futures: Collection[Future[Any]], seconds: float) -> list[Future[Any]]:
    """Return the futures that are done, after waiting some seconds if none is."""
    # `wait` alone would miss a future that its executor has cancelled.
    if not any(future.done() for future in futures):
        wait(futures, seconds, FIRST_COMPLETED)
    return [future for future in futures if future.done()]


@contextmanager
def _results_attached(optimizer: RBFOptimizer) -> Iterator[None]:
    """Attach the optimizer to any exception that leaves the block."""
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
def _progress_bar(loop: Loop, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each result."""
    if not shown:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    def advance() -> None:
        best = loop.result().fun
        summary = f"front={len(best)}" if np.ndim(best) else f"best={best:.6g}"
        bar.set_postfix_str(summary, refresh=False)
        bar.update()

    with tqdm(total=loop.budget, initial=loop.optimizer.n_told, unit="eval") as bar:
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
