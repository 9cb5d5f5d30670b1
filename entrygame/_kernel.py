"""The one way functions are compiled."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., object])


@cache
def _cache_folder() -> str:
    """A folder named after all kernel sources: Numba misses edits to a callee in another file."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    base = numba.config.CACHE_DIR or platformdirs.user_cache_dir("entrygame")
    return str(Path(base) / f"kernels-{digest.hexdigest()[:16]}")


def kernel(function: Function) -> Function:
    """Compile on first call and release the GIL. No fastmath: infinities are real values here."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder()
    # With nowhere to write, or with compilation switched off, run without a cache.
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
    numba.config.CACHE_DIR = users_folder
    return cast(Function, compiled)
