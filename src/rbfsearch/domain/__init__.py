"""Where the next point may lie.

Each `ask` builds a `Domain`: the space, less the points that are told or pending and those that
``feasible``, ``linear`` or ``fixed`` rule out. A search draws points with `sample`, moves changed
points back into the domain with `repair`, ranks them with `best`, and turns the winner into a
proposal with `admit`. If the strategy finds no point, `anywhere` looks for any that is left.

domain          The class itself.
candidates      `CandidateSet`, the domain of ``ask(among=...)``.
small_regions   Finds points for a rule that refuses almost all random ones.
sparsity        Recognizes a rule that lets only a few variables differ from zero.
"""

from rbfsearch.domain.candidates import CandidateSet
from rbfsearch.domain.domain import Domain, Rule

__all__ = ["CandidateSet", "Domain", "Rule"]
