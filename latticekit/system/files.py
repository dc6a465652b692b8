"""The user's cache folder, and writing a file so that no crash leaves half of it."""

import contextlib
import glob
import os
import secrets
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
    """Keep other writers of `path` waiting. The lock dies with its process, and the next holder clears its drafts."""
    import filelock

    with filelock.FileLock(path.with_name(f".{path.name}.lock")):
        for draft in path.parent.glob(f".{glob.escape(path.name)}.????????.part"):
            draft.unlink(missing_ok=True)
        yield


def replace(path: Path, content: bytes) -> None:
    """Give `path` this content, or leave it as it was. Of two writers at once, one wins whole."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
