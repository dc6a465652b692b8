"""A `qmcpy.Lattice` on our sequence."""

from typing import Any

import numpy as np

from latticekit.catalogue.exchange import Source
from latticekit.catalogue.formats.writing import FORMATS
from latticekit.system.optional import require

from .single_rule import single_rule


def qmcpy_lattice(dimension: int, *, vectors: Source = "sequence", **options: Any) -> Any:
    """Return a `qmcpy.Lattice` on the shipped sequence, or on another base-2 rule.

    The options, such as `seed`, `replications`, `randomize` and `order`, go to QMCPy.
    """
    # QMCPy takes further components from the whole vector when a multilevel method raises the dimension.
    whole = single_rule(vectors, None)
    rule = single_rule(whole, dimension)
    FORMATS["qmcpy"].check(rule)
    return require("qmcpy", "qmcpy").Lattice(
        rule.dim, generating_vector=np.array(whole.z, np.uint64), m_max=rule.n.bit_length() - 1, **options
    )
