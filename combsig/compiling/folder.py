"""Where compiled kernels are kept. It loads nothing heavy, since a command asks before it loads numba."""

import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

_SIGNS = (b"@kernel", b"@inlined", b"np.dtype(", b"= record(", b"from numba")


@cache
def cache_folder() -> Path | None:
    """The folder for the kernels as their source stands, or None if it cannot be written."""
    # numba sees only that a kernel's own file has changed, not the files of the kernels that it calls.
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if any(sign in source for sign in _SIGNS):
            digest.update(source)
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("combsig"), digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # numba's own test, after which it would cache beside the source
    except OSError:
        return None
    return folder
