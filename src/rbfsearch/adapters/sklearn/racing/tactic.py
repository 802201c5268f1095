"""How candidates are fitted in a race. This one takes no shortcut, and suits any estimator."""

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.evaluation import Judge
from rbfsearch.adapters.sklearn.racing.courses import Course
from rbfsearch.adapters.sklearn.racing.entrant import Entrant


class Tactic:
    """Fits each candidate as it is.

    Attributes
    ----------
    held : tuple of str
        The parameters of the space that the tactic chooses, and not the optimizer.
    scales : bool
        Whether it explores with small models, and has `finisher` make the best one larger.
    optimism : float
        How many times the members that there seems to be time for a finisher may start with.
    """

    held: tuple[str, ...] = ()
    scales = False
    optimism = 1.0

    def enter(
        self, row: int, candidate: Candidate, course: Course, leader: Entrant | None, effort: float
    ) -> Entrant:
        """Return a candidate's entrant. There is time for `effort` times the usual work on it."""
        return Entrant(row, candidate, course)

    def judge(self, entrant: Entrant) -> Judge:
        """Return what grades an entrant's next fit."""
        return Judge()

    def finisher(self, leader: Entrant, course: Course, growth: float) -> Entrant:
        """Return the leader with up to `growth` times its members, if that many would help."""
        return Entrant(leader.row, leader.base, course, leader.members, leader.counts)
