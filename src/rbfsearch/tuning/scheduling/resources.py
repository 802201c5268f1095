"""How many rounds or trees a race gives each trial. There is one policy for each branch."""

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np

from rbfsearch.space import Categorical, Integer, Params, build_axis
from rbfsearch.tuning.data import Fold, most_training_rows
from rbfsearch.tuning.estimators.final_step import FinalStep, FinalSteps
from rbfsearch.tuning.trial import Trial

# The shares of a fit's rounds at which it is scored. Near the best count the score is flat, so a
# coarse grid loses little.
_SHARES = np.array([1, 0.76, 0.55, 0.38, 0.25, 0.16, 0.1, 0.06, 0.03, 0.01])

# While exploring, a booster gets as many rounds as take the time of this many untuned rounds,
# within the first range. Its learning rate lies in the second. When time is ample, the rounds are
# multiplied by a factor `effort` above 1, and the lowest rate is divided by it.
_EXPLORING_COST, _EXPLORING_ROUNDS, _EXPLORING_RATES = 100, (30, 250), (0.1, 0.2)
# To find a candidate's best round count, its fit must go on past that count. So its rate × rounds
# is set to a multiple of the rate × rounds at which the incumbent scored best. These are the
# multiples while exploring, in the final trial, and there if the score never stopped rising.
_OVERSHOOT, _FINAL_OVERSHOOT, _RISING_OVERSHOOT = 1.5, 1.9, 2.6
# If there is time for only few rounds, the final trial takes a lower rate at the price of a smaller
# multiple, down to this one.
_LEAST_OVERSHOOT = 1.4
_LOWEST_RATE, _MOST_ROUNDS = 0.015, 10_000

# A forest's trees while exploring: as a rule, and at most when there is ample time.
_TREES, _MOST_EXPLORING_TREES = 50, 150
# The range of the final forest's trees. The low end is reached only if time is very short.
_FEWEST_FINAL_TREES, _MOST_TREES = 10, 2_000


class ResourcePolicy:
    """Fits each candidate as it is. This suits any estimator.

    Attributes
    ----------
    chosen_names : tuple of str
        The parameters of the space that this policy chooses, and that the optimizer does not.
    grows_winner : bool
        Whether candidates are compared as small models, and `final_trial` makes the best larger.
    optimism : float
        The final trial starts with this many times the rounds or trees that the runtime model
        finds time for.
    """

    chosen_names: tuple[str, ...] = ()
    grows_winner = False
    optimism = 1.0

    def prepare(self, trial: Trial, incumbent: Trial | None, effort: float) -> Trial:
        """Return a new trial with its counts. There is time for `effort` times the usual work."""
        return trial

    def final_trial(self, winner: Trial, folds: list[Fold], growth: float) -> Trial:
        """Return the winner anew on some folds, with up to `growth` times its rounds or trees."""
        return Trial(
            winner.number, winner.candidate, folds, winner.n_estimators_name, winner.counts
        )


class SharedRounds(ResourcePolicy):
    """Tries the values of the user's variable for a booster's rounds, all with one fit."""

    def __init__(self, name: str, variable: Integer | Categorical) -> None:
        self._name, self.chosen_names = name, (name,)
        if isinstance(variable, Integer):
            axis = build_axis(name, variable)
            counts = [
                axis.nearest(round(each)) for each in (*variable.high * _SHARES, variable.low)
            ]
        else:
            choices = np.sort(variable.choices)
            spaced = choices[np.searchsorted(choices, choices[-1] * np.append(_SHARES, 0))]
            counts = (choices if len(choices) <= len(_SHARES) else spaced).tolist()
        self._counts = _descending(counts)

    def prepare(self, trial: Trial, incumbent: Trial | None, effort: float) -> Trial:
        if trial.candidate.point is None:  # A start of the user's keeps its own rounds.
            return trial
        return replace(trial, n_estimators_name=self._name, counts=list(self._counts))


class ScaledRate(ResourcePolicy):
    """Chooses a booster's rounds and learning rate, in its default space.

    A booster does best at a certain rate × rounds, which is small for a noisy target and large for
    a clean one. At the same product, a lower rate with more rounds is nearly always better, and
    slower. So the rate is not searched: candidates are compared at a high rate, and the winner is
    fitted again at the lowest rate that there is time for.

    Parameters
    ----------
    steps : FinalSteps
    rounds_name, rate_name : str
    pinned : dict
        Parameters that go into every candidate.
    max_bytes : int
        The largest size of the final model.
    sets_rate : bool
        False if the user has set the rate, and only the rounds are chosen.
    """

    grows_winner = True
    # Fixed costs make further rounds cheaper than foreseen, and a final trial that runs late can
    # give up its last rounds.
    optimism = 1.3

    def __init__(
        self,
        steps: FinalSteps,
        rounds_name: str,
        rate_name: str,
        pinned: Params,
        max_bytes: int,
        *,
        sets_rate: bool,
    ) -> None:
        self._steps, self._rounds_name, self._rate_name = steps, rounds_name, rate_name
        self._pinned, self._max_bytes, self._sets_rate = pinned, max_bytes, sets_rate
        self.chosen_names = (rounds_name, rate_name) if sets_rate else (rounds_name,)

    def prepare(self, trial: Trial, incumbent: Trial | None, effort: float) -> Trial:
        if not trial.candidate.params.keys().isdisjoint(self.chosen_names):
            return trial  # A start of the user's keeps its own rounds and rate.
        cost = self._step(trial).relative_cost
        rounds = effort * float(np.clip(_EXPLORING_COST / cost, *_EXPLORING_ROUNDS))
        # Exploring stays at twice the lowest rate or more, so that the final trial can halve it.
        lowest = max(_EXPLORING_RATES[0] / effort, 2 * _LOWEST_RATE)
        product = lowest * rounds  # The rate × rounds to aim for.
        if incumbent and incumbent.n_estimators_name == self._rounds_name:
            product = _OVERSHOOT * self._peak_product(incumbent)
        rate = float(np.clip(product / rounds, lowest, _EXPLORING_RATES[1]))
        if self._sets_rate:
            # Where even the lowest rate would go more than twice as far as needed, rounds are cut.
            rounds = min(rounds, max(2 * product / rate, _EXPLORING_ROUNDS[0]))
        return self._trial(trial, trial.folds, rate, min(rounds, _MOST_ROUNDS))

    def final_trial(self, winner: Trial, folds: list[Fold], growth: float) -> Trial:
        if not winner.n_estimators_name:
            return super().final_trial(winner, folds, growth)
        # First the most rounds that time and memory allow, then the lowest rate at which so many
        # rounds reach the product that is needed, and last no more rounds than that rate calls for.
        by_memory = max(self._max_bytes / winner.bytes_per_estimator, winner.counts[0])
        rounds = min(growth * winner.counts[0], by_memory, _MOST_ROUNDS)
        is_rising, rate = winner.peak_count == winner.largest_count_fitted, self._rate(winner)
        product = (_RISING_OVERSHOOT if is_rising else _FINAL_OVERSHOOT) * self._peak_product(
            winner
        )
        if self._sets_rate:
            # The rate rises only if there is time for fewer rounds than the winner has had.
            highest = rate * max(winner.largest_count_fitted / max(rounds, 1), 1)
            needed = product if is_rising else _LEAST_OVERSHOOT * self._peak_product(winner)
            rate = min(max(needed / max(rounds, 1), _LOWEST_RATE), highest, _EXPLORING_RATES[1])
        if self._sets_rate or not is_rising:
            rounds = min(rounds, product / rate)
        return self._trial(winner, folds, rate, rounds)

    def _step(self, trial: Trial) -> FinalStep:
        return cast(FinalStep, self._steps.of(trial.candidate.params))

    def _rate(self, trial: Trial) -> float:
        step = self._step(trial)
        rate = step.settings.get(self._rate_name.removeprefix(step.prefix))
        return float(rate or _EXPLORING_RATES[0])

    def _peak_product(self, trial: Trial) -> float:
        """Return the rate × rounds at which a trial scored best."""
        return self._rate(trial) * trial.peak_count

    def _trial(self, source: Trial, folds: list[Fold], rate: float, rounds: float) -> Trial:
        params = self._pinned | source.candidate.params
        if self._sets_rate:
            params[self._rate_name] = float(f"{rate:.2g}")
        counts = _descending(np.ceil(max(rounds, 1) * _SHARES).astype(int).tolist())
        candidate = source.candidate._replace(params=params)
        return Trial(source.number, candidate, folds, self._rounds_name, counts)


class GrownForest(ResourcePolicy):
    """Compares forests with few trees, and gives the winner as many as time and memory allow."""

    grows_winner = True
    # The last fit cannot be cut short, and its last trees add little.
    optimism = 0.85

    def __init__(self, step: FinalStep, max_bytes: int) -> None:
        self._name, self._usual = step.n_estimators_name, step.family.default_n_estimators
        self._max_bytes = max_bytes

    def prepare(self, trial: Trial, incumbent: Trial | None, effort: float) -> Trial:
        if self._name in trial.candidate.params:
            return trial  # A start of the user's keeps its own trees.
        # On folds, every trial has as many trees as the incumbent, so that comparisons are fair.
        trees = min(_TREES * effort, _MOST_EXPLORING_TREES) if trial.is_out_of_bag else _TREES
        trees = min(trees, self._most_trees(incumbent))
        return replace(trial, n_estimators_name=self._name, counts=[round(trees)])

    def final_trial(self, winner: Trial, folds: list[Fold], growth: float) -> Trial:
        if not winner.n_estimators_name:
            return super().final_trial(winner, folds, growth)
        more_rows = most_training_rows(folds) / most_training_rows(winner.folds)
        trees = round(min(growth * winner.counts[0], self._most_trees(winner, more_rows)))
        return Trial(
            winner.number, winner.candidate, folds, self._name, [max(trees, _FEWEST_FINAL_TREES)]
        )

    def _most_trees(self, like: Trial | None, more_rows: float = 1.0) -> float:
        """Return how many trees fit in the memory of an untuned forest plus `max_bytes`."""
        if like is None or not like.n_estimators_name or not like.outcomes:
            return self._usual
        extra = self._max_bytes / (more_rows * like.bytes_per_estimator)
        return min(self._usual + extra, _MOST_TREES)


def _descending(counts: Iterable[int]) -> list[int]:
    return sorted(set(counts), reverse=True)
