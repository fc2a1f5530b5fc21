"""Starting processes in a way that neither deadlocks nor runs the user's script again.

A fork needs no main guard and keeps every global, but it loses the other threads. A process that
starts afresh is safe from them, but it imports the script.
"""

import ast
import linecache
import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path
from traceback import walk_stack

from .frameworks import has_started_threads

GUARDS = ("__name__ == '__main__'", "'__main__' == __name__")


def usable_cores() -> int:
    """Those that this process may run on. A scheduler or `taskset` may allow only a few."""
    if hasattr(os, "process_cpu_count"):  # from Python 3.13
        return os.process_cpu_count() or 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_methods() -> list[str]:
    """The ways to try, the best first. One that the user has set for multiprocessing leads.

    Python's default is no choice: any use of multiprocessing, such as a lock, sets it.
    """
    chosen = multiprocessing.get_start_method(allow_none=True)
    if sys.platform != "linux" and chosen != "fork":
        return ["spawn"]
    default = multiprocessing.get_all_start_methods()[0]
    return ["fork", "spawn"] if chosen in (None, default, "fork") else ["spawn", "fork"]


def obstacle(method: str) -> str | None:
    """Why processes must not start in this way."""
    if method == "fork" and has_started_threads():
        return "a fork could deadlock, as JAX or PyTorch has started threads"
    if method == "spawn" and not _script_is_guarded():
        return (
            "a new process would run the script again, as the fit is not under a main guard, "
            '`if __name__ == "__main__":`'
        )
    return None


def launch(start: Callable[[], None], closed: threading.Event) -> None:
    """Call `start`, which starts processes, from a thread that lives until they are `closed`.

    GNU OpenMP, which PyTorch and scikit-learn use, keeps a team of threads for each thread that
    has called it, and a fork waits for that team for ever. A new thread has none, so its forks
    make their own. It must live on because Linux takes its end for the end of their parent.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
        if not _has_gnu_openmp():
            start()  # from this thread, whose thread-local state a fork then keeps
            return
        started, errors = threading.Event(), []

        def start_and_stay() -> None:
            try:
                start()
            except BaseException as error:
                errors.append(error)
            started.set()
            closed.wait()

        threading.Thread(target=copy_context().run, args=(start_and_stay,), daemon=True).start()
        try:
            started.wait()
        finally:
            started.wait()  # after Ctrl-C too, or a process could start once the pool is closed
    if errors:
        raise errors[0]


def _has_gnu_openmp() -> bool:
    with suppress(OSError):
        return b"libgomp" in Path("/proc/self/maps").read_bytes()
    return False


def _script_is_guarded() -> bool:
    """Whether a process that starts afresh would stop short of the line that is running."""
    main = sys.modules["__main__"]
    module = getattr(getattr(main, "__spec__", None), "name", "")
    if not hasattr(main, "__file__") or module.rpartition(".")[2] == "__main__":
        return True  # multiprocessing imports no such script
    if main.__name__ == "__mp_main__" or getattr(sys, "frozen", False):
        return True  # it has been imported so already, or has no source to look at
    stack = walk_stack(sys._current_frames().get(threading.main_thread().ident or 0))
    lines = [line for frame, line in stack if frame.f_globals is vars(main)]
    try:
        script = ast.parse("".join(linecache.getlines(str(main.__file__))))
    except (SyntaxError, ValueError):
        return False
    return any(
        node.body[0].lineno <= line <= (node.body[-1].end_lineno or 0)
        for node in ast.walk(script)
        if isinstance(node, ast.If) and _is_guard(node.test)
        for line in lines
    )


def _is_guard(test: ast.expr) -> bool:
    if isinstance(test, ast.BoolOp) and isinstance(test.op, ast.And):
        return any(map(_is_guard, test.values))
    return ast.unparse(test) in GUARDS
