"""The commands that attach to a running swarm."""

import contextlib
import sys
from argparse import Namespace
from typing import Any

from schrod_swarm.console.table import describe
from schrod_swarm.errors import RunError
from schrod_swarm.problem import values
from schrod_swarm.ros import attach


def console(options: Namespace) -> tuple[dict[str, Any], str]:
    port = values.integer("--port", options.port or 0, 0, 65535)
    with contextlib.redirect_stdout(sys.stderr if options.json else sys.stdout):
        attach.console(options.namespace, options.host, port)
    return {}, "The console has closed. The swarm was left as it was."


def status(options: Namespace) -> tuple[dict[str, Any], str]:
    overview = attach.overview(options.namespace)
    if not (overview["planner"] or overview["counts"]):
        raise RunError(overview["alarms"][0])
    return overview, describe(overview)
