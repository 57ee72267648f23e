"""Python runs this as it starts, in the command's program and in each of its child processes.

It waits for SciPy's optimisers to be imported, and for the first call of SLSQP. Until then neither
NumPy nor hanmethod is loaded. The child may be any Python 3, so this file keeps to plain syntax.
"""

import atexit
import contextlib
import functools
import importlib.util
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HERE = os.path.dirname(os.path.abspath(__file__))
_TARGETS = {
    "scipy.optimize._minimize": ("_minimize_slsqp", "new_constraint_to_old"),
    "scipy.optimize._slsqp_py": ("_minimize_slsqp",),
}
_SPOOL = os.environ.get("HANMETHOD_SPOOL")  # with --compare, the folder for the outcomes
_PREFIX = os.environ.get("HANMETHOD_PREFIX")  # of the Python that the command was given to


@functools.lru_cache(None)
def _hooks() -> "Any":
    """None in a Python that cannot import hanmethod."""
    # The command may have found the package in its working directory.
    borrowed = sys.prefix == _PREFIX and importlib.util.find_spec("hanmethod") is None
    root = os.path.normpath(os.path.join(_HERE, "..", "..", ".."))
    if borrowed:
        sys.path.append(root)
    try:
        return importlib.import_module("hanmethod._command.hooks")
    except ImportError:
        return None
    finally:
        if borrowed:
            sys.path.remove(root)


def _stand_in(name: str, original: "Any") -> "Any":
    original = getattr(original, "scipys_own", original)  # one module takes it from the other

    @functools.wraps(original)
    def call(*arguments: "Any", **options: "Any") -> "Any":
        hooks = _hooks()
        function = original if hooks is None else hooks.replacement(name, original, _SPOOL)
        return function(*arguments, **options)

    vars(call)["scipys_own"] = original
    return call


class _Finder:
    """Lets the other finders find SciPy's modules, and patches each once it has run."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name not in _TARGETS:
            return None
        others = [each for each in sys.meta_path if each is not self and hasattr(each, "find_spec")]
        spec = next(filter(None, (each.find_spec(name, path, target) for each in others)), None)
        if spec is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def create_module(self, spec: "Any") -> "Any":
        return self._loader.create_module(spec)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        for name in _TARGETS[module.__name__]:
            if hasattr(module, name):
                setattr(module, name, _stand_in(name, getattr(module, name)))


def _report(process: int, stream: int, folder: str) -> None:
    if os.getpid() == process:  # and not a child that the program forked
        with contextlib.suppress(Exception):  # the program may have closed or replaced it
            sys.stdout.flush()
        _hooks().finish(_SPOOL, stream, folder)


def _run_the_users_own() -> None:
    """Import the sitecustomize that this one hides, if there is one."""
    ours = sys.modules.pop(__name__)
    try:
        if importlib.util.find_spec(__name__) is not None:
            importlib.import_module(__name__)
    finally:
        sys.modules.setdefault(__name__, ours)


if __name__ == "sitecustomize":
    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _HERE]
    sys.meta_path.insert(0, _Finder())
    if os.environ.pop("HANMETHOD_REPORT", ""):  # the first to register is the last to run
        atexit.register(_report, os.getpid(), os.dup(2), os.getcwd())
    _run_the_users_own()
