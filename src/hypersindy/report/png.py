"""Pixels as a PNG file. Pillow filters each row, which for line art is slower and no smaller."""

import struct
import zlib

import numpy as np
from PIL import Image

from hypersindy.arrays import Array

_INCH = 0.0254  # metres


def encoded(rgba: Array, dpi: float) -> bytes:
    """The opaque pixels `rgba` (height, width, 4), in 8-bit RGB."""
    height, width = rgba.shape[:2]
    rgb = Image.frombuffer("RGBA", (width, height), rgba).tobytes("raw", "RGB")
    # Each row opens with the number of its filter: 0, for none.
    rows = np.pad(np.frombuffer(rgb, np.uint8).reshape(height, -1), [(0, 0), (1, 0)])
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">2IB", round(dpi / _INCH), round(dpi / _INCH), 1),
        b"IDAT" + zlib.compress(rows.data, 1),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
