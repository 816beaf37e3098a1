"""Small PNG files, for the pictures that are committed."""

from pathlib import Path
from typing import BinaryIO

from PIL import Image


def save_small(image: Image.Image, target: Path | BinaryIO, colours: int) -> None:
    """Save with a palette. Median cut would spend it on pale areas, and turn thin lines grey."""
    palette = image.convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=1)
    palette.save(target, "PNG", optimize=True)
