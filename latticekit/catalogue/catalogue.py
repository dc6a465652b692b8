"""A catalogue: generating vectors for many n, in one space and one dimension."""

import functools
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Self

import numpy as np

from latticekit import checks
from latticekit.checks import InputError
from latticekit.rule import LatticeRule
from latticekit.spaces.space import Space, check_space
from latticekit.system import files
from latticekit.worst_case.error import squared_errors

from . import store
from .space_group import same_space

_REMEDY = "Choose another output file, or replace this one with --overwrite or `save(path, overwrite=True)`."


class Catalogue(Mapping[int, LatticeRule]):
    """An immutable mapping from n to rule, in ascending order of n.

    Parameters
    ----------
    rules
        Rules of one dimension, each with its own n.
    space
        The space that they were built for, in which their errors are then computed; None if that is unknown.

    Examples
    --------
    >>> from latticekit import KorobovSpace, build_vector
    >>> space = KorobovSpace(weights=0.1)
    >>> catalogue = Catalogue([build_vector(n, 5, space) for n in (101, 1009)], space)
    >>> catalogue.at_least(500, dim=2)
    LatticeRule(n=1009, z=[1, 282])
    """

    def __init__(self, rules: Iterable[LatticeRule], space: Space | None = None, *, threads: int | None = None) -> None:
        rules = rules.values() if isinstance(rules, Mapping) else rules
        rules = list(rules) if isinstance(rules, Iterable) else [rules]
        if not rules or not all(isinstance(rule, LatticeRule) for rule in rules):
            raise InputError("A catalogue is made from one or more LatticeRule objects.")
        if len({rule.dim for rule in rules}) > 1 or len({rule.n for rule in rules}) < len(rules):
            raise InputError("The rules of a catalogue must have one dimension, and each a different n.")
        space = None if space is None else check_space(space).for_dim(rules[0].dim)
        unknown = np.full(rules[0].dim, np.nan)
        errors = (squared_errors(rule, space, threads=threads) if space else unknown for rule in rules)
        self._fill(space, map(store.Row, rules, errors))

    def _fill(self, space: Space | None, rows: Iterable[store.Row]) -> Self:
        self._space = space
        self._rows = {row.rule.n: row for row in sorted(rows, key=lambda row: row.rule.n)}
        return self

    def _only(self, n: int) -> Self:
        return type(self).__new__(type(self))._fill(self._space, [self._rows[n]])

    @classmethod
    def _joined(cls, parts: Iterable["Catalogue"]) -> Self:
        found = list(parts)
        return cls.__new__(cls)._fill(found[0].space, [row for part in found for row in part._rows.values()])

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Read a catalogue file, whole. The file is not kept open."""
        return cls.__new__(cls)._fill(*store.read(Path(path)))

    @staticmethod
    def shipped(name: str) -> "Catalogue":
        """Return a catalogue that comes with latticekit: "general", "smooth", "baker", "large" or "sequence"."""
        return _shipped(checks.one_of(name, "The name of a shipped catalogue", shipped_names()))

    @property
    def space(self) -> Space | None:
        """The space, with its weights as numbers, or None if it is unknown."""
        return self._space

    @property
    def dim(self) -> int:
        """The number of components of every rule."""
        return next(iter(self._rows.values())).rule.dim

    def __getitem__(self, n: int) -> LatticeRule:
        if n not in self._rows:
            raise KeyError(f"There is no vector for n = {n!r}. `at_least(n)` gives the next, and `list()` the sizes.")
        return self._rows[n].rule

    def __iter__(self) -> Iterator[int]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        sizes = f"n = {min(self)}" + (f" … {max(self)} ({len(self)} rules)" if len(self) > 1 else "")
        return f"<Catalogue: {sizes}, dim {self.dim}, {self.space or 'unknown space'}>"

    def squared_errors(self, n: int) -> np.ndarray:
        """Return the stored e² of one rule after each component, as float64 of shape (dim,); NaN if it is unknown."""
        return self._rows[self[n].n].squared_errors.copy()

    def at_least(self, n: float, dim: int | None = None) -> LatticeRule:
        """Return the smallest rule with at least n points, cut to `dim` components. A sequence offers every level."""
        wanted, dim = checks.real(n, "n"), self.dim if dim is None else checks.whole(dim, "dim", 1)
        if dim > self.dim:
            raise InputError(f"The catalogue has {self.dim} dimensions, not {dim}. Build one with a larger dim.")
        offers = [(size, rule.n) for rule in self.values() for size in rule.sizes if size >= wanted]
        if not offers:
            raise InputError(f"The catalogue ends at n = {max(self):,}, below {wanted:,.0f}. Build larger vectors.")
        size, key = min(offers)
        rule = self[key]
        return rule if (size, dim) == (key, self.dim) else LatticeRule(size, rule.z[:dim], min_n=rule.min_n)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Add these rules to a catalogue file, or create it. A crash leaves either the old file or the new one.

        Several processes may save to one file at once. A file for another space or dimension, with another vector for
        one of these n, or that is no catalogue, is refused; `overwrite` replaces the whole file whatever it holds.
        """
        path, overwrite = Path(path), checks.flag(overwrite, "overwrite")
        target = check_writable(path)
        try:
            with files.locked(target):
                found = None if overwrite else existing(path, self.space, self.dim)
                rows = {} if found is None else dict(found._rows)
                for n, row in self._rows.items():
                    if rows.setdefault(n, row).rule != row.rule:
                        raise InputError(f"{path} already holds another vector for n = {n}. {_REMEDY}")
                content = store.encode(self.space, [rows[n] for n in sorted(rows)], target if found else None)
                files.replace(target, content)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror or error}. The file is as it was; mend that and run again."
            ) from error


@functools.cache
def _shipped_folder() -> Path:
    """A wheel has the catalogues inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    return package / "vectors" if (package / "vectors").is_dir() else package.parent / "vectors"


@functools.cache
def shipped_names() -> tuple[str, ...]:
    """Return the names of the catalogues that come with latticekit."""
    return tuple(sorted(path.stem for path in _shipped_folder().glob("*.h5")))


@functools.cache
def _shipped(name: str) -> Catalogue:
    return Catalogue.open(_shipped_folder() / f"{name}.h5")


def default_catalogues(dim: int, weighted: bool) -> list[Catalogue]:
    """Return the shipped catalogues for a transform with a weight or without. Each goes on where those before end."""
    catalogues = map(_shipped, ("smooth" if weighted else "baker", "large", "general"))
    return [catalogue for catalogue in catalogues if dim <= catalogue.dim]


def check_writable(path: Path) -> Path:
    """Refuse a path to which no catalogue can be saved, and return the file that it finally names."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise OSError(0, "it is read-only" if target.is_file() else "it is a folder or a device")
        with tempfile.NamedTemporaryFile(dir=target.parent, prefix=f".{target.name}.", buffering=0) as probe:
            probe.write(b"?")
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
        raise InputError(f"Cannot write {path}: {cause}. Choose another output file.") from None
    return target


def existing(path: Path, space: Space | None, dim: int) -> Catalogue | None:
    """Return the catalogue to which rules of this space and dimension would be added, or None if there is no file."""
    if not path.exists() or not path.stat().st_size:
        return None
    try:
        found = Catalogue.open(path)
    except store.Unreadable as error:
        raise InputError(f"{error} {_REMEDY}") from None
    if found.dim != dim or not same_space(found.space, space):
        old, new = (f"dim {d} in {s or 'an unknown space'}" for d, s in ((found.dim, found.space), (dim, space)))
        asked = "the weights differ in digits that are not shown" if old == new else f"these are for {new}"
        raise InputError(f"{path} holds vectors for {old}, but {asked}. {_REMEDY}")
    return found
