"""A map's YAML and image, read as Nav2's map server reads them."""

from __future__ import annotations

import io
import math
import warnings
from pathlib import Path
from types import SimpleNamespace as Fields
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import MEGABYTE, read_bytes
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.schema import Array, Number, Section, Text, keyword, validate
from nfl_safety_monitor.scenario.values import as_vector, beside

MAX_PIXELS = 100_000_000
_MAX_BYTES = 512 * MEGABYTE
#: Only these are opened, since Pillow would hand some others to outside programs.
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")


def _negate(value: object) -> bool:
    if keyword(value) not in ("0", "1", "false", "true"):
        raise InputError("must be 0 or 1")
    return keyword(value) in ("1", "true")


class _MapSpec(Section):
    image: Text
    resolution: Number
    origin: Array
    occupied_thresh: Number
    free_thresh: Number
    negate: Annotated[bool, PlainValidator(_negate)]
    mode: Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(keyword)] = "trinary"


def read_map(path: Path, frame: str) -> Any:
    """An object with the fields of the OccupancyGrid that the map server would publish."""
    document = Document(path, expected="image, resolution and origin")
    if not isinstance(document.data, dict):
        raise document.error((), "not a map's YAML file; give the one that names the image")
    # Mapping tools add keys of their own, which the map server ignores.
    document.data = {
        key: document.data[key] for key in _MapSpec.model_fields if key in document.data
    }
    spec = validate(document, _MapSpec)
    if not 1e-6 <= spec.resolution <= 1e3:
        raise document.error(("resolution",), "give the metres of one pixel, such as 0.05")
    if not 0 <= spec.free_thresh <= spec.occupied_thresh <= 1:
        raise document.error(("free_thresh",), "give 0 <= free_thresh <= occupied_thresh <= 1")
    with document.at("origin"):
        x, y, yaw = as_vector(spec.origin, 3, "of x, y and yaw").tolist()
    with document.at("image"):
        cells = _occupancy(spec, *_read_image(beside(document, spec.image)))[::-1]
    turn = Fields(x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    origin = Fields(position=Fields(x=x, y=y, z=0.0), orientation=turn)
    height, width = cells.shape
    return Fields(
        header=Fields(frame_id=frame, stamp=Fields(sec=0, nanosec=0)),
        info=Fields(resolution=spec.resolution, width=width, height=height, origin=origin),
        data=cells.ravel(),
    )


def _read_image(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The shade of each pixel from 0 to 255, and whether it is opaque."""
    from PIL import Image  # Slow to load, and often not needed.

    content = io.BytesIO(read_bytes(path, _MAX_BYTES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(content, formats=_FORMATS)
        if image.width * image.height > MAX_PIXELS:
            raise InputError(f"it has over {MAX_PIXELS:,} pixels")
        if image.mode.startswith("I"):  # Pillow would cut 16 bits off, and not scale them.
            shades = (np.asarray(image) / 257).round().clip(0, 255).astype(np.uint8)
            return shades, np.ones(shades.shape, dtype=np.bool_)
        if image.mode == "F":
            raise InputError("its pixels are floating-point numbers")
        pixels = np.asarray(image.convert("RGBA"))
    except Exception as error:  # Each of Pillow's decoders fails in its own way.
        cause = "no known image" if isinstance(error, Image.UnidentifiedImageError) else error
        raise InputError(f"{path}: cannot be read ({cause}); save it as PGM or PNG") from None
    shades = (pixels[..., :3].sum(axis=2, dtype=np.uint16) + 1) // 3
    return shades.astype(np.uint8), pixels[..., 3] == 255


def _occupancy(spec: _MapSpec, shades: np.ndarray, is_opaque: np.ndarray) -> np.ndarray:
    """The occupancy of each pixel, from 0 to 100 or -1 for unknown. A shade that lies exactly on a
    threshold gets the less free of its two readings.
    """
    levels = np.arange(256)
    if spec.mode == "raw":
        return np.where(levels <= 100, levels, -1).astype(np.int8)[shades]
    darkness: Floats = (levels if spec.negate else 255 - levels) / 255
    values = np.full(256, -1.0)
    if spec.mode == "scale":
        span = max(spec.occupied_thresh - spec.free_thresh, 1e-9)
        values = np.round(100 * (darkness - spec.free_thresh) / span).clip(0, 100)
    values[(darkness < spec.free_thresh) | (darkness == 0)] = 0
    values[darkness >= max(spec.occupied_thresh, 1e-9)] = 100
    return np.where(is_opaque, values.astype(np.int8)[shades], np.int8(-1))
