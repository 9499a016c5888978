"""Write a file whole or not at all."""

import os
import shutil
import stat
import uuid
from pathlib import Path


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Put ``content`` at ``path`` in one step. If that fails, an earlier file is left as it was."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: the folder {target.parent} does not exist")
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # A pipe or a device is written to, never replaced.
        else:
            _replace_by_draft(target, content)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


def _replace_by_draft(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        if draft.exists():
            # Windows does not remove a file that has taken a read-only mode.
            draft.chmod(stat.S_IWRITE)
            draft.unlink()
