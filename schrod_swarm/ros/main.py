"""The executables. Each sets its thread count before NumPy loads, and imports only its node."""

import importlib
import os
import signal
import sys


def _run(name: str) -> int:
    if {"-h", "--help"} & set(sys.argv[1:2]):
        print(f"usage: swarm_{name} --ros-args [--params-file FILE] [-p NAME:=VALUE ...]")
        print("The parameters are listed in docs/nodes.md.")
        return 0
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback for a Ctrl-C during the imports
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from schrod_swarm.ros.runtime import serve

    module = importlib.import_module(f"schrod_swarm.ros.nodes.{name}")
    return serve(f"swarm_{name}", getattr(module, name.capitalize()))


def planner() -> int:
    return _run("planner")


def simulator() -> int:
    return _run("simulator")


def controller() -> int:
    return _run("controller")


def viewer() -> int:
    return _run("viewer")


def reporter() -> int:
    return _run("reporter")


def console() -> int:
    return _run("console")


if __name__ == "__main__":
    sys.exit(_run(sys.argv.pop(1).removeprefix("swarm_")))
