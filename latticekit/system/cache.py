"""Keeps the results of slow steps in the user's cache, under a digest of all that they depend on."""

import contextlib
import hashlib
import zlib
from collections.abc import Callable

from . import files


def digest_of(*parts: object) -> str:
    """Return a name that changes with any of the parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


def cached(kind: str, digest: str, make: Callable[[], bytes]) -> bytes:
    """Return what `make` returns. A damaged entry fails its checksum, and is made again."""
    folder = files.cache_folder(kind)
    if folder is None:
        return make()
    with contextlib.suppress(OSError, zlib.error):
        return zlib.decompress((folder / digest).read_bytes())
    content = make()
    with contextlib.suppress(OSError):
        files.replace(folder / digest, zlib.compress(content, 1))
    return content
