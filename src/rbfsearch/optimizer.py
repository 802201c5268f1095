"""The ask/tell optimizer that every interface is built on."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from rbfsearch import storage
from rbfsearch.common.arrays import Floats
from rbfsearch.common.blas import one_blas_thread
from rbfsearch.common.validation import read_count, read_seed, read_signs
from rbfsearch.domain import CandidateSet, Domain, Rule
from rbfsearch.domain.candidates import check_count, columns_of
from rbfsearch.history import EXTERNAL_STEP, Evaluation, History, Proposal, advice, reports
from rbfsearch.history.reports import Report
from rbfsearch.related import read_related
from rbfsearch.space import Linear, Params, Space, Variable
from rbfsearch.storage.compat.old_pickles import upgrade_optimizer
from rbfsearch.strategy import Options, Settings, start_strategy
from rbfsearch.strategy.starts import check_allowed

if TYPE_CHECKING:
    import pandas as pd

MAX_BATCH = 100_000
# The attributes that `__init__` sets. Any others are the user's, and are pickled as they are.
_OWN = {"_space", "_options", "_history", "_strategy", "_rng", "_codec", "_lock", "_files"}


class SpaceExhausted(RuntimeError):
    """Every point of a discrete space has been told or is pending."""


class RBFOptimizer:
    """Optimize an expensive function in a loop of `ask` and `tell`.

    Its methods may be called from several threads.

    Parameters
    ----------
    space : dict
        Names with their `Real`, `Integer` or `Categorical` variables, and perhaps a `Fidelity`.
        Optuna and frozen ``scipy.stats`` distributions, scikit-optimize dimensions and lists of
        choices work too.
    direction : {"minimize", "maximize"} or list of them, default "minimize"
        A list means several objectives, told as a sequence.
    budget : int, optional
        How many evaluations are planned. It is a hint: asking past it works.
    cost_budget : float, optional
        The planned total of the told costs, and likewise a hint. Without told costs, an
        evaluation at the top level of a `Fidelity` counts as 1.
    strategy : {"auto", "msrsm", "gutmann"}, MSRSM or Gutmann, default "auto"
        The default, or one of the paper's methods.
    n_initial : int, optional
        The size of the initial design. Told points count toward it.
    noisy : bool, default False
        Whether the same point can give different values. The model then smooths, points may be
        asked again, and the best is the one that the model rates highest.
    feasible : callable, optional
        ``feasible(params) -> bool``, a cheap rule that every asked point satisfies.
    linear : list of Linear, optional
        Limits on weighted sums, which every asked point meets. Unlike a rule they may be
        equalities, and the search moves along them.
    initial_params : dict or list of dict, optional
        Points to ask first, in order. What a dict leaves out is chosen for it.
    related : list, optional
        Earlier runs on similar problems: optimizers, results of `minimize`, saved runs, Optuna
        studies, fitted scikit-learn searches, or tables that `tell_history` reads. They guide the
        search as far as the new results agree with them, and never count as results.
    seed : int or numpy.random.Generator, optional
        Makes the run repeatable. Global random state is neither read nor changed.

    Examples
    --------
    >>> from rbfsearch import RBFOptimizer, Real
    >>> optimizer = RBFOptimizer({"x": Real(-2, 2)}, seed=0)
    >>> for _ in range(20):
    ...     params = optimizer.ask()
    ...     optimizer.tell(params, (params["x"] - 1) ** 2)
    >>> round(optimizer.best_params["x"], 2)
    1.0
    """

    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        direction: str | Sequence[str] = "minimize",
        budget: int | None = None,
        cost_budget: float | None = None,
        strategy: str | Settings = "auto",
        n_initial: int | None = None,
        noisy: bool = False,
        feasible: Rule | None = None,
        linear: Sequence[Linear] | Linear = (),
        initial_params: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        related: Sequence[Any] = (),
        seed: int | np.random.Generator | None = None,
    ) -> None:
        self._space = Space(space, linear)
        related = read_related(related, self._space, read_signs(direction))
        # Each keyword but `seed` is a field of `Options`, which says how to add one.
        self._options = Options.check(locals(), self._space)
        self._history = History(self._space, read_signs(self._options.direction))
        check_allowed(self._options.initial_params, self._history, self._options.feasible)
        self._strategy = start_strategy(self._history, self._options)
        self._rng = read_seed(seed)
        self._codec = storage.ParamsCodec(self._space)
        self._lock = threading.RLock()
        self._files: dict[str, str] = {}

    @property
    def space(self) -> dict[str, Variable]:
        """The variables by name, after conversion."""
        return dict(self._space.variables)

    @property
    def linear(self) -> list[Linear]:
        """The linear limits."""
        return deepcopy(self._space.limits)

    @property
    def direction(self) -> str | list[str]:
        """The direction, or a list of them for several objectives."""
        return deepcopy(self._options.direction)

    @property
    def budget(self) -> int | None:
        """The planned number of evaluations."""
        return self._options.budget

    @property
    def cost_budget(self) -> float | None:
        """The planned total cost."""
        return self._options.cost_budget

    @property
    def n_told(self) -> int:
        """The number of results told, failures included."""
        return len(self._history.evaluations)

    @property
    def told(self) -> list[Params]:
        """The params of every told result, in the order of the rows of `history`."""
        with self._lock:
            return [dict(evaluation.params) for evaluation in self._history.evaluations]

    @property
    def pending(self) -> list[Params]:
        """The points that were asked or marked, and neither told nor cancelled."""
        with self._lock:
            return [dict(proposal.params) for proposal in self._history.pending]

    @property
    def exhausted(self) -> bool:
        """Whether every point is told or pending, so that `ask` would raise `SpaceExhausted`."""
        with self._lock:
            return self._domain().is_exhausted()

    @property
    def best_params(self) -> Params:
        """The params of the best feasible result. `ValueError` is raised until there is one."""
        return dict(self._best()[0].params)

    @property
    def best_value(self) -> float:
        """The best feasible value: as told, or the model's estimate of it if ``noisy``."""
        return self._best()[1]

    @overload
    def ask(
        self, n: None = None, *, fixed: Mapping[str, Any] | None = None, among: Any = None
    ) -> Params: ...
    @overload
    def ask(
        self, n: int, *, fixed: Mapping[str, Any] | None = None, among: Any = None
    ) -> list[Params]: ...
    def ask(
        self, n: int | None = None, *, fixed: Mapping[str, Any] | None = None, among: Any = None
    ) -> Params | list[Params]:
        """Suggest what to evaluate next. Each point is pending until told or cancelled.

        Parameters
        ----------
        n : int, optional
            Ask for a list of this many points, which is shorter if fewer are left.
        fixed : dict, optional
            Values that some variables must have, such as a context that was measured. The other
            variables are optimized for them.
        among : list of dict or frame, optional
            Choose only from these candidates, each of which must lie in the space. Other keys or
            columns are ignored. A variable that is `fixed` may be left out.

        Returns
        -------
        dict or list of dict
            Values of the active variables. Unless ``noisy``, never a told or pending point.

        Raises
        ------
        SpaceExhausted
            If no point is left.
        """
        count = read_count("n", n, 0, MAX_BATCH, optional=True)
        if count == 0:
            return []
        with self._computing():
            batch = self._propose(self._domain(fixed, among), count or 1)
        if not batch:
            where = f" with fixed={fixed!r}" if fixed else ""
            if among is not None:
                limits = ", or breaks a limit" * bool(self._space.limits or self._options.feasible)
                raise SpaceExhausted(
                    f"every row of among{where} is told or pending{limits}; add others"
                )
            remedy = "fix other values" if fixed else "stop when `exhausted` is true"
            raise SpaceExhausted(
                f"every point{where} is told or pending; {remedy}, or widen the space"
            )
        asked = [dict(proposal.params) for proposal in batch]
        return asked[0] if n is None else asked

    def _propose(self, domain: Domain, count: int) -> list[Proposal]:
        batch: list[Proposal] = []
        n_started = self._strategy.n_started
        try:
            while len(batch) < count and (proposal := self._strategy.next_point(domain, self._rng)):
                self._history.add_pending(proposal)
                batch.append(proposal)
        except BaseException:
            # The caller will never see these points, so they must not stay pending.
            self._strategy.n_started = n_started
            for proposal in batch:
                self._history.pop_pending(proposal.params, proposal.point)
            raise
        return batch

    def tell(
        self,
        params: Mapping[str, Any],
        value: float | Sequence[float | None] | Floats | None,
        *,
        constraints: Sequence[float] | Mapping[str, float] | Floats | None = None,
        cost: float | None = None,
        asked: Mapping[str, Any] | None = None,
    ) -> None:
        """Report a result, in any order, whether or not its point was asked.

        A refused call changes nothing.

        Parameters
        ----------
        params : dict
            The point. A copy with rounded digits counts as the pending point that it came from.
        value : float, sequence of float or None
            None, NaN and an infinity on the bad side are failures, which the search avoids. But
            None for some of several objectives means that those were not measured.
        constraints : sequence or mapping of float, optional
            Measured with the objective; feasible where all are at most 0. NaN counts as
            violated. Every result but a failure must have the same ones.
        cost : float, optional
            What this evaluation cost, in any one unit; if it was resumed, only the new part. Once
            costs are told, the default strategy seeks gain per cost.
        asked : dict, optional
            The pending point that this result is for, if the settings that were really used
            differ from it. The settings may then lie beyond the bounds or off the steps: the result
            has the state ``outside``, informs the model and cannot be the best.
        """
        if isinstance(params, list):
            raise TypeError("params is a list; tell each point in turn, as a dict")
        self._space.check_names(params)
        several = not isinstance(self._options.direction, str)
        values = reports.read_values(value, len(self._history.signs), several=several)
        report = Report(params, values, constraints, cost=cost, settles=asked)
        report.unmeasured = reports.is_unmeasured(value, values)
        with self._lock:
            advice.give(self._record([report]))

    def tell_history(self, frame: Any, *, value: str | Sequence[str] = "value") -> None:
        """Tell every finished row of a table of earlier results, or none if one is unreadable.

        Rows that the space does not allow are kept with the state ``outside`` and one warning.
        They inform the model where their numbers are near the space, and never become the best.

        Parameters
        ----------
        frame : path, frame or dict of columns
            A CSV, TSV or xlsx file of up to 64 MiB, or a pandas, polars or Arrow frame.
            From `history`, Optuna's ``trials_dataframe()`` or a search's ``cv_results_``, or with
            the variables' bare names as columns. It may have been through CSV or a spreadsheet.
        value : str or list of str, default "value"
            The objective's column, or one for each of several objectives.
        """
        from rbfsearch import frames

        with self._lock:
            rows = frames.read_frame(frame, self._history, value, costs=bool(self.cost_budget))
            with self._history.all_or_none():
                notes = self._record(rows)
            advice.give(notes)

    def forget(self, index: int | Iterable[int]) -> None:
        """Remove results, such as a mistyped one. Later ones move up, and the points are new again.

        Parameters
        ----------
        index : int or list of int
            The indices of rows of `history`.
        """
        with self._lock:
            if positions := reports.read_positions(index, self.n_told):
                self._history.remove(positions)
                self._strategy.reset()

    def mark_pending(self, params: Mapping[str, Any]) -> None:
        """Note that someone else is evaluating a point, so that `ask` keeps away from it.

        Parameters
        ----------
        params : dict
            The point. Marking one that is already pending changes nothing, unless ``noisy``.
        """
        with self._lock:
            accepted, point = self._space.accept(params)
            if self._options.noisy or not self._history.is_pending(point):
                self._history.add_pending(Proposal(accepted, point, EXTERNAL_STEP))

    def cancel(self, params: Mapping[str, Any]) -> None:
        """Give up a pending point, which may then be asked again.

        Parameters
        ----------
        params : dict
            A point that was asked or marked, and not told.
        """
        with self._lock:
            if self._history.pop_pending(*self._space.accept(params)) is None:
                raise ValueError(f"{params!r} is not pending; cancel only points in `pending`")

    def predict(self, params: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> Any:
        """Estimate the objective with the surrogate, in the user's units.

        It does not change later asks.

        Parameters
        ----------
        params : dict or list of dict

        Returns
        -------
        float or ndarray
            A float for one dict and an array for a list. Several objectives add a last axis.
        """
        single = not isinstance(params, Sequence) or isinstance(params, str)
        listed: Any = [params] if single else params
        with self._computing():
            points = np.array([self._space.accept(item)[1] for item in listed])
            if not np.isfinite(self._history.losses).all(axis=1).any():
                raise ValueError(
                    "there is no successful evaluation to predict from; tell one first"
                )
            estimates = np.empty((len(points), len(self._history.signs)))
            if len(points):
                estimates = self._strategy.predict(points) * self._history.signs
        if isinstance(self._options.direction, str):
            return float(estimates[0, 0]) if single else estimates[:, 0]
        return estimates[0] if single else estimates

    def history(self) -> pd.DataFrame:
        """Return every told result, in order of telling.

        Returns
        -------
        pandas.DataFrame
            With the columns ``param_<name>`` (NaN where inactive), ``value`` (``value_0``,
            ``value_1``... for several objectives), ``state`` (``complete``, ``failed``,
            ``infeasible``, ``incomplete`` or ``outside``), ``step``, ``constraint_<name or index>``
            and, if any was told, ``cost``.
        """
        from rbfsearch import frames

        with self._lock:
            return frames.write_frame(
                self._history, several=not isinstance(self._options.direction, str)
            )

    def pareto_front(self) -> pd.DataFrame:
        """Return the feasible results that no other beats in one objective and matches in the rest.

        Returns
        -------
        pandas.DataFrame
            Those rows of `history`, with their index. If ``noisy``, the model's estimates decide
            which points those are, and each has one row.
        """
        with self._computing():
            return self.history().iloc[self._history.positions(self._strategy.front())]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run as JSON, so that `load` carries on exactly as this optimizer would.

        Parameters
        ----------
        path : path
            Replaced in one step, so a crash leaves either the old file or the new one. If it has
            changed since this optimizer last read or wrote it, a warning names a copy of it.

        Raises
        ------
        BlockingIOError
            If the file is the checkpoint of another run that is under way.
        PermissionError
            If the file is read-only.
        """
        with self._lock:
            advice.give(storage.save(Path(path).expanduser(), parts_of(self)))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        space: Mapping[str, Any] | None = None,
        feasible: Rule | None = None,
        **changes: Any,
    ) -> Self:
        """Resume a run from a file that `save` wrote, or from a checkpoint, even a live one.

        Pending points that break a new rule or limit are cancelled, with a warning.

        Parameters
        ----------
        path : path
        space : dict, optional
            Needed only for choices that JSON cannot hold. It must be the space that was saved.
        feasible : callable, optional
            The run's rule, if it had one. Told results keep their state.
        **changes
            Other options of `RBFOptimizer`, such as ``budget``, to use from here on. A
            ``direction`` must be the saved one, and the saved generator overrides a ``seed``.

        Returns
        -------
        RBFOptimizer

        Raises
        ------
        ValueError
            If the file is truncated, damaged, foreign, newer or of another space.
        """
        saved = storage.SavedRun(Path(path).expanduser(), space)
        optimizer = cls(saved.variables, **saved.arguments(feasible=feasible, **changes))
        advice.give(saved.restore(parts_of(optimizer)))
        return optimizer

    def _domain(self, fixed: Mapping[str, Any] | None = None, among: Any = None) -> Domain:
        limits: dict[str, Any] = {
            "rule": self._options.feasible,
            "fixed": fixed,
            "repeats": self._options.noisy,
        }
        if among is None:
            return Domain(self._history, **limits)
        if hasattr(among, "columns") or isinstance(among, Mapping):
            from rbfsearch import frames

            table = frames.as_table(among, "among")
            check_count(len(table))
            return CandidateSet(self._history, frames.read_columns(table, self._space), **limits)
        return CandidateSet(self._history, columns_of(among, self._space), **limits)

    def _record(self, results: Iterable[Report]) -> list[str]:
        return reports.record(
            self._history,
            results,
            rule=self._options.feasible,
            noisy=self._options.noisy,
            check_constraints=self._strategy.check_constraints,
        )

    def _best(self) -> tuple[Evaluation, float]:
        history = self._history
        if len(history.signs) > 1:
            raise ValueError("several objectives have no single best result; use pareto_front()")
        with self._computing():
            best = self._strategy.best()
        if best is None:
            raise ValueError(history.why_no_best())
        return history.modeled[best[0]], float(history.signs[0] * best[1])

    @contextmanager
    def _computing(self) -> Iterator[None]:
        """Hold the lock, use one BLAS thread, and silence NumPy's floating-point warnings."""
        with self._lock, one_blas_thread(), np.errstate(all="ignore"):
            yield

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            others = {name: value for name, value in vars(self).items() if name not in _OWN}
            return others | {storage.FORMAT: storage.pack(parts_of(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        others = dict(state) if storage.FORMAT in state else upgrade_optimizer(state)
        packed = storage.PackedRun(others.pop(storage.FORMAT))
        vars(self).update(others)
        RBFOptimizer.__init__(self, packed.variables, **packed.arguments())
        packed.restore(parts_of(self))

    def __repr__(self) -> str:
        variables = f"{self._space.dimension} variable{'s' * (self._space.dimension > 1)}"
        facts = f"{variables}, {self.n_told} told, {len(self.pending)} pending"
        if len(self._history.signs) == 1 and self._history.complete.any():
            facts += f", best {self.best_value:.6g}"
        return f"<{type(self).__name__}: {facts}>"


def parts_of(optimizer: RBFOptimizer) -> storage.RunParts:
    """Return an optimizer's internals, for saving it and for the driver of `minimize`."""
    return storage.RunParts(
        optimizer._codec, optimizer._strategy, optimizer._rng, optimizer._lock, optimizer._files
    )
