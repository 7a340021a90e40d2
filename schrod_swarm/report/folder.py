"""Writes a run's report into its folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.errors import ProblemError
from schrod_swarm.policy.storage import write_atomically
from schrod_swarm.report.run import Run

SUMMARY = "summary.json"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ProblemError(
            f"out: cannot use {folder} ({error.strerror}); choose another folder"
        ) from None


def write_report(folder: Path, run: Run, summary: Mapping[str, Any], pictures: bool) -> None:
    """Any earlier summary goes first and the new one comes last, so its presence means that all
    is there, even after Ctrl-C."""
    make_folder(folder)
    (folder / SUMMARY).unlink(missing_ok=True)
    np.savez(folder / "trajectories.npz", times=run.times, positions=run.positions)
    if pictures:
        from schrod_swarm.report.figures import draw  # Matplotlib is slow to load

        draw(run, folder)
    write_atomically(folder / SUMMARY, [json.dumps(summary).encode()])
