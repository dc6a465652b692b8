"""The user's cache folder, and writing a file so that no crash leaves half of it."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import platformdirs


def cache_folder(name: str) -> Path | None:
    """Return a writable folder inside the user's cache, or None if there is none to be had."""
    folder = Path(os.environ.get("LATTICEKIT_CACHE") or platformdirs.user_cache_dir("latticekit")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other writers of `path` waiting. The lock dies with its process, so a crash leaves nothing to clear."""
    import filelock

    with filelock.FileLock(path.with_name(f".{path.name}.lock")):
        yield


def replace(path: Path, content: bytes) -> None:
    """Give `path` this content, or leave it as it was. The caller holds `locked(path)`."""
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
