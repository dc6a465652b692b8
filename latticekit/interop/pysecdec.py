"""Our vectors in pySecDec's `disteval`. It has no public route, so two functions in that module are replaced."""

import contextlib
import inspect

from latticekit.arithmetic.modular import check_units
from latticekit.catalogue.catalogue import Catalogue, default_catalogues
from latticekit.catalogue.exchange import Source, as_catalogue
from latticekit.system.optional import require

_HOOKS = {"generating_vector": 2, "max_lattice_size": 1}


def use_in_pysecdec(vectors: Source | None = None) -> contextlib.ExitStack:
    """Make pySecDec's `DistevalLibrary` use our vectors, from now on or until the end of a `with` block.

    The default is the shipped "smooth", which is tuned for pySecDec's Korobov transform; where it ends, "large" and
    "general" go on. Where n or the dimension is beyond the vectors, pySecDec's own tables serve. Call `close()` on the
    result to undo it.
    """
    given = None if vectors is None else as_catalogue(vectors)
    for rule in given.values() if given else ():
        check_units(rule.z, rule.n, "the vector")
    disteval = require("pySecDec.disteval", "pysecdec")
    used = inspect.getsource(disteval)
    for name, arguments in _HOOKS.items():
        hook = getattr(disteval, name, None)
        if not callable(hook) or len(inspect.signature(hook).parameters) != arguments or f"{name}(" not in used:
            raise RuntimeError(
                f"This version of pySecDec does not take its lattices from disteval.{name}, as 1.6.6 does. "
                "Install that version, or use a header from `latticekit export --format qmc`."
            )
    their_vector, their_largest = before = [getattr(disteval, name) for name in _HOOKS]

    def ours(dim: int) -> list[Catalogue]:
        return default_catalogues(dim, True) if given is None else [given] * (dim <= given.dim)

    def generating_vector(dim: int, min_n: float) -> tuple[int, list[int]]:
        for catalogue in ours(dim):
            if int(min_n) <= max(catalogue):
                rule = catalogue.at_least(int(min_n))
                return rule.n, list(rule.z[:dim])
        return their_vector(dim, min_n)

    def max_lattice_size(dim: int) -> int:
        sizes = [max(catalogue) for catalogue in ours(dim)]
        with contextlib.suppress(*[ValueError] * bool(sizes)):
            sizes.append(their_largest(dim))
        return max(sizes)

    def restore() -> None:
        vars(disteval).update(zip(_HOOKS, before, strict=True))

    vars(disteval).update(generating_vector=generating_vector, max_lattice_size=max_lattice_size)
    undo = contextlib.ExitStack()
    undo.callback(restore)
    return undo
