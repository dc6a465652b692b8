"""Whatever a user can name as a source of vectors: a shipped catalogue or a file."""

import functools
import os

from .catalogue import Catalogue, shipped_names


def open_source(source: str | os.PathLike[str]) -> Catalogue:
    """Return the rules of a source. A file is read again only when it has changed."""
    if isinstance(source, str) and source in shipped_names() and not os.path.isfile(source):
        return Catalogue.shipped(source)
    try:
        status = os.stat(source)
    except OSError as error:
        raise ValueError(
            f"Cannot read {source}: {error.strerror}. Give a file, or a shipped name: {', '.join(shipped_names())}."
        ) from None
    return _read(os.fspath(source), (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size))


@functools.lru_cache(8)
def _read(path: str, identity: tuple[int, ...]) -> Catalogue:
    return Catalogue.open(path)
