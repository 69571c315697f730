"""The one way out for every file: written beside its target, then moved into place."""

import contextlib
import gzip
import os
import stat
from collections.abc import Callable
from pathlib import Path
from typing import IO, cast

from markovia.errors import MarkoviaError
from markovia.formats.intake import reason


def check_writable(path: Path) -> None:
    """Refuse a target that cannot be written, before any work is spent on its content."""
    folder = path.resolve().parent
    if path.is_dir():
        raise MarkoviaError(f"{path}: cannot be written: it is a folder.")
    if not folder.is_dir():
        raise MarkoviaError(f"{path}: cannot be written: the folder {path.parent} does not exist.")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise MarkoviaError(f"{path}: cannot be written: permission denied.")


def write_atomically(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    """Write a file so that a failure leaves any old one whole. A name ending in .gz is compressed."""
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            if path.suffix.lower() == ".gz":
                with gzip.GzipFile("", "wb", compresslevel=6, fileobj=stream, mtime=0) as packed:
                    write(cast(IO[bytes], packed))
            else:
                write(stream)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as error:
        raise MarkoviaError(f"{path}: cannot be written: {reason(error)}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
