"""Where the next point may lie."""

from rbfsearch.domain.catalog import Catalog
from rbfsearch.domain.domain import Domain, Rule

__all__ = ["Catalog", "Domain", "Rule"]
