"""A run as a moving picture."""

import functools
import io
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from swarmlab.core import checks
from swarmlab.measure.frames import Frames, mean
from swarmlab.plot.colours import Colouring
from swarmlab.plot.flock import draw_animals, draw_space
from swarmlab.plot.style import label
from swarmlab.system import machine
from swarmlab.system.atomic import PathLike, atomic

_MOST_GIF_FRAMES = 2000


class Look(NamedTuple):
    """How a video is drawn, as `animate` describes it."""

    trail: float
    colouring: Colouring
    title: str
    pixels: tuple[int, int]


def write(frames: Frames, path: PathLike | None, fps: float, look: Look) -> Any:
    """Write a GIF or an MP4. With no path, return a GIF for a notebook to show."""
    sides = [
        checks.count("pixels", one, at_least=200, at_most=4000) for one in np.ravel(look.pixels)
    ]
    if len(sides) != 2 or sides[0] % 2 or sides[1] % 2:
        raise ValueError(f"pixels must be two even numbers, such as (1280, 720), not {look.pixels}")
    suffix = ".gif" if path is None else Path(path).suffix.lower()
    if suffix == ".gif" and len(frames.position) > _MOST_GIF_FRAMES:
        raise ValueError(
            f"A GIF holds at most {_MOST_GIF_FRAMES} frames, but the run has "
            f"{len(frames.position)}. "
            "Write an MP4, or thin the run with run.isel(time=slice(None, None, 10))."
        )
    if suffix == ".gif":
        needed = len(frames.position) * sides[0] * sides[1]
        machine.must_fit(needed, "This GIF", "Write an MP4, or use fewer pixels.")
    gif = functools.partial(_gif, palette=256 if look.colouring.key() else 32)
    mp4, pictures = functools.partial(_mp4, pixels=look.pixels), _pictures(frames, look)
    if path is None:
        from IPython import display

        image = io.BytesIO()
        gif(pictures, image, fps)
        return display.Image(image.getvalue(), format="gif")
    with atomic(Path(path).expanduser().absolute()) as temporary:
        (gif if suffix == ".gif" else mp4)(pictures, temporary, fps)
    return None


def _pictures(frames: Frames, look: Look) -> Iterator[np.ndarray]:
    trail, colouring, heading, pixels = look
    dpi = min(pixels) / 4  # so that the text grows with the picture
    figure = Figure(((pixels[0] + 1e-6) / dpi, (pixels[1] + 1e-6) / dpi), dpi=dpi)
    figure.set_layout_engine("none")  # the axes are placed by hand
    width = 0.68 if colouring.key() else 0.85
    canvas, ax = FigureCanvasAgg(figure), figure.add_axes((0.12, 0.12, width, 0.8))
    if colouring.has_bar:
        colouring.explain(ax, figure.add_axes((0.83, 0.12, 0.025, 0.8)))
    flat = np.concatenate([frames.position, np.zeros_like(frames.position)], axis=-1)[..., :2]
    walls = json.loads(frames.run.attrs.get("walls", "[]"))
    if tank := [point for wall in walls if not wall["solid"] for point in wall["points"]]:
        flat = np.tile([np.min(tank, axis=0), np.max(tank, axis=0)], (len(flat), 1, 1))
    centre = mean(flat, axis=1)
    shape = np.array([width * pixels[0] / (0.8 * pixels[1]), 1])
    reach = np.nan_to_num(abs(flat - centre[:, None]) / shape).max(axis=(1, 2))
    reach = 1.1 * uniform_filter1d(maximum_filter1d(reach, 21), 21)  # steady, and never too small
    draw_space(ax, frames, np.zeros(2))
    ax.set_title(heading, loc="right", y=1, parse_math=False)
    if not colouring.has_bar:
        colouring.explain(ax)
    # The axes take longer to draw than the animals, so they are drawn again only if the view moves.
    title, view, background = ax.set_title("", loc="left", y=1, animated=True), None, None
    for now, time in enumerate(frames.run["time"].values):
        if frames.present[now].any():
            draw_animals(ax, frames, now, trail, colouring)
            if frames.box is None:
                ends = centre[now] + np.outer([-1, 1], shape) * (reach[now] or 1)
                ax.set(xlim=ends[:, 0], ylim=ends[:, 1], aspect="auto")
        moving = [*ax.lines, *ax.collections]
        for artist in moving:
            artist.set_animated(True)
        if view != (view := ax.viewLim.bounds):
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
        canvas.restore_region(background)
        title.set_text(label(f"t = {time:.5g} {frames.run.attrs.get('time_unit', '')}"))
        ax.draw_artist(title)
        for artist in moving:
            ax.draw_artist(artist)
            artist.remove()
        yield np.array(canvas.buffer_rgba())


def _gif(pictures: Iterator[np.ndarray], target: Path | BinaryIO, fps: float, palette: int) -> None:
    first, *rest = (
        Image.fromarray(picture).convert("RGB").quantize(palette, Image.Quantize.FASTOCTREE)
        for picture in pictures
    )
    options = {"duration": 1000 / fps, "loop": 0, "optimize": False}
    first.save(target, "GIF", save_all=True, append_images=rest, **options)


def _mp4(pictures: Iterator[np.ndarray], target: Path, fps: float, pixels: tuple[int, int]) -> None:
    try:
        import imageio_ffmpeg
    except ImportError:
        raise ImportError(
            "MP4 needs the video extra: python -m pip install imageio-ffmpeg. A .gif needs nothing."
        ) from None
    # imageio-ffmpeg's own writer forks, which can deadlock once JAX has started.
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-loglevel", "error"]
    command += ["-f", "rawvideo", "-pix_fmt", "rgba", "-s", "{}x{}".format(*pixels)]
    command += ["-r", str(fps), "-i", "-", "-pix_fmt", "yuv420p", str(target)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
        assert encoder.stdin is not None
        encoder.stdin.writelines(picture.tobytes() for picture in pictures)
    if encoder.returncode:
        raise OSError(f"ffmpeg could not write the video (status {encoder.returncode})")
