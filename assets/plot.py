"""A line as a PNG, the kind of inline image that Dagster's Markdown shows."""

import base64
import struct
import zlib

import numpy as np

from trueup.core.arrays import Vector

_WIDTH, _HEIGHT, _MARGIN = 480, 140, 8
_PALETTE = bytes.fromhex("ffffff dddddd 1f5fa8")
_RULE, _INK = 1, 2


def plot(values: Vector) -> str:
    """Draw values in order between rules at the least and greatest. NaN breaks the line."""
    low, high = np.nanmin(values), np.nanmax(values)
    heights = (values - low) / (high - low) if high > low else values * 0 + 0.5
    x = np.linspace(_MARGIN, _WIDTH - _MARGIN, len(values))
    y = _HEIGHT - _MARGIN - heights * (_HEIGHT - 2 * _MARGIN)
    steps = max(_HEIGHT, _WIDTH // len(values))
    xs, ys = (np.r_[it, np.linspace(it[:-1], it[1:], steps).ravel()] for it in (x, y))
    columns, rows = (np.rint(it[np.isfinite(ys)]).astype(int) for it in (xs, ys))
    # Each row of a PNG begins with a byte that names its filter, which here is none.
    pixels = np.zeros((_HEIGHT, 1 + _WIDTH), np.uint8)
    pixels[[_MARGIN, _HEIGHT - _MARGIN], 1:] = _RULE
    for down, across in np.ndindex(2, 2):
        pixels[rows + down, columns + across] = _INK
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", _WIDTH, _HEIGHT, 8, 3, 0, 0, 0),
        b"PLTE" + _PALETTE,
        b"IDAT" + zlib.compress(pixels.tobytes()),
        b"IEND",
    ]
    image = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
    encoded = base64.b64encode(image).decode()
    return f"![plot](data:image/png;base64,{encoded})\n\nFrom {low:,.6g} to {high:,.6g}."
