"""How numba kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
from numba.core import event

from gisspatialstats.core.progress import COMPILING, announce

F = TypeVar("F", bound=Callable[..., Any])

# ``fastmath=True`` allows these here, but not the assumption that nothing is NaN or infinite. Numba
# compiles helpers such as that of ``x**2`` once, with the flags of the first kernel that uses them.
# So that assumption would remove the checks for NaN from kernels that are compiled later.
_FAST = {"afn", "arcp", "contract", "nsz", "reassoc"}


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on first use, cache it on disk, and let threads run it together."""

    def compile_lazily(function: F) -> F:
        # Left unset, fastmath is inherited from whichever caller happens to be compiled first.
        settings = {"nogil": True, "error_model": "numpy", "fastmath": False, **options}
        if settings["fastmath"] is True:
            settings["fastmath"] = _FAST
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # neither the install nor the home folder is writable
            return numba.njit(**settings)(function)

    return compile_lazily if function is None else compile_lazily(function)


class _CompileNotice(event.Listener):
    """Explains the pause of a first run. A kernel loaded from the cache raises no event."""

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("gisspatialstats"):
            announce(COMPILING)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
