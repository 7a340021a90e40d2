"""The figure and the animation of a run: which panels, and where."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from schrod_swarm.arrays import Array
from schrod_swarm.progress import reporting
from schrod_swarm.report.panels import Panels
from schrod_swarm.report.run import Run

_FRAMES = 41
_NO_DITHER: Any = 0  # Pillow 9.0 lacks the names of these two
_OCTREE = 2


def draw(run: Run, folder: Path) -> None:
    """Writes swarm.png and swarm.gif."""
    with reporting() as progress:
        panels, moments, frames = Panels(run), _moments(run.times, _FRAMES), []
        figure = overview(run, panels)
        progress("drawing", 0, len(moments))
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()  # savefig would draw it twice
        _picture(canvas).save(folder / "swarm.png", compress_level=3)
        for frame in _frames(panels, moments):
            frames.append(frame)
            progress("drawing", len(frames), len(moments))
    palette = frames[len(frames) // 2].quantize(255, _OCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=_NO_DITHER) for frame in frames)
    delays = [100] * len(rest) + [1500]
    first.save(folder / "swarm.gif", save_all=True, append_images=rest, duration=delays, loop=0)


def _moments(times: Array, count: int) -> list[int]:
    """The indices of up to `count` evenly spread times, the first and the last among them."""
    return sorted({int(np.abs(times - t).argmin()) for t in np.linspace(0, times[-1], count)})


def overview(run: Run, panels: Panels) -> Figure:
    """Four moments, beside the swarm left alone and the forecast where those exist."""
    last, columns = len(run.times) - 1, 3 if panels.compares else 2
    width = 4.0 if panels.compares else 5.4
    height = 2 * ((width - 1.3) * panels.aspect + 0.85)
    figure = Figure(figsize=(columns * width, height), dpi=100)
    # Margins in inches, for ticks and colour bars. Measuring them would take longer than drawing.
    wide, high = width - 1.3, height / 2 - 0.85
    left, right = 0.65 / (columns * width), 1 - 0.65 / (columns * width)
    figure.subplots_adjust(left, 0.5 / height, right, 1 - 0.35 / height, 1.3 / wide, 0.85 / high)
    axes = figure.subplots(2, columns)
    # The end of each quarter of a horizon. Without one most happens early, so show the start.
    moments = _moments(run.times, 5 if np.isfinite(run.problem.horizon) else 4)[-4:]
    for panel, index in zip(axes[:, :2].ravel(), moments, strict=False):
        panels.controlled(panel, index)
    if panels.compares:
        panels.left_alone(axes[0, 2], last)
        panels.forecast(axes[1, 2], last)
    for panel in axes.ravel():
        panels.label(panel)
    return figure


def _picture(canvas: Any) -> Image.Image:
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _frames(panels: Panels, moments: list[int]) -> Iterator[Image.Image]:
    """One figure with no ticks serves them all. It is laid out once, which is most of the work."""
    columns = 2 if panels.compares else 1
    width = 6.4 / columns**0.8
    height = (width - 0.2) * panels.aspect + 0.45
    figure = Figure(figsize=(columns * width, height), dpi=100)
    side = 0.1 / (columns * width)
    figure.subplots_adjust(side, 0.1 / height, 1 - side, 1 - 0.35 / height, wspace=0.2 / width)
    canvas: Any = FigureCanvasAgg(figure)
    axes = figure.subplots(1, columns, squeeze=False, subplot_kw={"xticks": [], "yticks": []})[0]
    fields: dict[Any, tuple[object, Any]] = {}
    titles: dict[Any, tuple[object, Any]] = {}

    def draw_once(
        kept: dict[Any, Any], panel: Any, box: Any, key: object, artists: list[Any]
    ) -> None:
        """What has not changed since the last frame, such as a map, is copied from there."""
        if panel in kept and kept[panel][0] == key:
            canvas.restore_region(kept[panel][1])
            return
        for artist in artists:
            panel.draw_artist(artist)
        kept[panel] = key, canvas.copy_from_bbox(box)

    for k, index in enumerate(moments):
        for panel in axes:
            for artist in (*panel.images, *_marks(panel)):
                artist.remove()
        # The cost to go changes slowly and is dear, so each one serves two frames.
        panels.controlled(axes[0], index, index if index == moments[-1] else moments[k - k % 2])
        if panels.compares:
            panels.left_alone(axes[1], index)
        if index == moments[0]:
            canvas.draw()
        figure.draw_artist(figure.patch)
        for column, panel in enumerate(axes):
            panel.apply_aspect()
            left, right = (figure.bbox.width * k / columns for k in (column, column + 1))
            above = Bbox([[left, panel.bbox.y1], [right, figure.bbox.y1]])
            draw_once(titles, panel, above, panel.get_title(), [panel.title])
            shown = [image.get_array().filled(np.nan).tobytes() for image in panel.images]
            draw_once(fields, panel, panel.bbox, shown, [panel.patch, *panel.images])
            for artist in (*_marks(panel), *panel.spines.values()):
                panel.draw_artist(artist)
        yield _picture(canvas)


def _marks(panel: Any) -> list[Any]:
    """What was drawn over a panel's fields, from the back to the front."""
    return [*panel.patches, *panel.lines, *panel.collections]
