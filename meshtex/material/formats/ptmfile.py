"""HP's .ptm files. Rows are stored from the bottom up; everything here has the top row first."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib.errors import InputError
from meshtex.material.formats.header import TextHeader, check_size, check_values, damaged, mapped
from meshtex.material.formats.ptmjpeg import read_jpeg_planes
from meshtex.material.ptm import Ptm
from meshtex.runtime.parallel import map_pieces, row_bands

# The header has no room for remarks, and no reader looks past the payload.
ESTIMATE_MARK = b"\n# meshtex: estimated from one photo\n"

_VERSIONS = ("PTM_1.1", "PTM_1.2")
_FORMATS = ("LRGB", "RGB", "JPEG_LRGB", "JPEG_RGB")
_BAND_TEXELS = 1 << 15
# A texel with a coefficient above this hands size over to its colour, if that has room, so that
# a few nearly black texels do not coarsen the quantisation of all the others.
_LARGE_COEFFICIENT = 4.0


@dataclass(frozen=True, eq=False)
class PtmBytes:
    """A PTM as stored: display = ((byte - bias) * scale / 255) @ terms * colour / 255."""

    coefficients: np.ndarray  # (h, w, 1 or 3, 6) uint8
    colour: np.ndarray | None  # (h, w, 3) uint8
    scale: np.ndarray  # (6,) float32
    bias: np.ndarray  # (6,) float32


def read_ptm(path: str | os.PathLike[str]) -> Ptm:
    stored = read_ptm_bytes(path)
    coefficients = stored.coefficients.astype(np.float32, order="C")
    rows = coefficients.reshape(len(coefficients), -1)
    rows -= np.tile(stored.bias, rows.shape[1] // 6)
    rows *= np.tile(stored.scale / 255, rows.shape[1] // 6)
    colour = None if stored.colour is None else stored.colour / np.float32(255)
    return Ptm(coefficients, colour, _is_marked(Path(path)))


def read_ptm_bytes(path: str | os.PathLike[str]) -> PtmBytes:
    """Uncompressed files are mapped rather than read, except RGB, whose channels lie apart."""
    path = Path(path)
    with path.open("rb") as file:
        header = TextHeader(path, file)
        version, form = _read_kind(path, header)
        width, height = header.integers(2, "size")
        check_size(path, width, height)
        scale = np.array(header.numbers(6, "scales"), np.float32)
        bias = np.array(header.numbers(6, "biases"), np.float32)
        check_values(path, np.array([scale, bias]), "scales and biases")
        if form == "JPEG_RGB":
            planes = read_jpeg_planes(path, header, 18, width, height)
            coefficients, colour = planes.reshape(height, width, 3, 6), None
        elif form == "JPEG_LRGB":
            planes = read_jpeg_planes(path, header, 9, width, height)
            coefficients, colour = planes[:, :, None, :6], planes[..., 6:]
        else:
            coefficients, colour = _raw_planes(path, header.end(), version, form, width, height)
    return PtmBytes(coefficients[::-1], None if colour is None else colour[::-1], scale, bias)


def write_ptm(path: str | os.PathLike[str], ptm: Ptm) -> None:
    """Write uncompressed PTM 1.2, a band of rows at a time. Zero is stored exactly.

    Coefficients are in units of 1/255, so a viewer that truncates them to integers loses little.
    """
    bands = row_bands(ptm.height, ptm.width, _BAND_TEXELS)[::-1]
    scale, bias = _quantisation(ptm, bands)
    channels = ptm.coefficients.shape[2]
    gain = np.tile((255 / scale).astype(np.float32), ptm.width * channels)
    offset = np.tile((bias + 0.5).astype(np.float32), ptm.width * channels)

    def blocks_of(rows: slice) -> list[np.ndarray]:
        coefficients, colour = _balanced(ptm, rows)
        levels = coefficients.reshape(len(coefficients), -1) * gain
        levels += offset
        stored = levels.clip(0, 255, out=levels).astype(np.uint8).reshape(coefficients.shape)
        blocks = [stored[:, :, channel] for channel in range(channels)]
        if colour is not None:
            blocks.append((colour * 255 + 0.5).clip(0, 255).astype(np.uint8))
        return [np.ascontiguousarray(block[::-1]) for block in blocks]

    with Path(path).open("wb") as file:
        start = file.write(_format_header(ptm, scale, bias))
        for rows, blocks in zip(bands, map_pieces(blocks_of, bands), strict=True):
            for index, block in enumerate(blocks):
                rows_before = index * ptm.height * 6 + (ptm.height - rows.stop) * block.shape[2]
                file.seek(start + rows_before * ptm.width)
                file.write(block.data)
        if ptm.estimated:
            file.write(ESTIMATE_MARK)


def _read_kind(path: Path, header: TextHeader) -> tuple[str, str]:
    version = header.word("version")
    if version not in _VERSIONS:
        raise damaged(path, f"it starts with {version[:20]!a}, not {' or '.join(_VERSIONS)}")
    name = header.word("format")
    form = name.removeprefix("PTM_FORMAT_")
    if form not in _FORMATS:
        raise InputError(
            f"{path}: the format {name[:40]!a} is not supported; save it as "
            f"{', '.join(_FORMATS[:-1])} or {_FORMATS[-1]}, or give its photo stack"
        )
    return version, form


def _raw_planes(
    path: Path, start: int, version: str, form: str, width: int, height: int
) -> tuple[np.ndarray, np.ndarray | None]:
    if form == "RGB":
        return mapped(path, start, (3, height, width, 6)).transpose(1, 2, 0, 3), None
    payload = mapped(path, start, (height, width, 9))
    if version == "PTM_1.1":
        return payload[:, :, None, :6], payload[..., 6:]
    coefficients, colour = np.split(payload.reshape(-1), [height * width * 6])
    return coefficients.reshape(height, width, 1, 6), colour.reshape(height, width, 3)


def _is_marked(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - len(ESTIMATE_MARK)))
        return file.read() == ESTIMATE_MARK


def _format_header(ptm: Ptm, scale: np.ndarray, bias: np.ndarray) -> bytes:
    lines = [
        "PTM_1.2",
        "PTM_FORMAT_RGB" if ptm.colour is None else "PTM_FORMAT_LRGB",
        str(ptm.width),
        str(ptm.height),
        " ".join(f"{value:.6f}" for value in scale),
        " ".join(str(int(value)) for value in bias),
    ]
    return "".join(line + "\n" for line in lines).encode("ascii")


def _quantisation(ptm: Ptm, bands: list[slice]) -> tuple[np.ndarray, np.ndarray]:
    """Scales and biases that clip nothing. Readers want biases in 0..255, so 0 is in range."""

    def extremes(rows: slice) -> list[np.ndarray]:
        coefficients = _balanced(ptm, rows)[0]
        flat = coefficients.reshape(len(coefficients), -1)
        return [
            np.ascontiguousarray(flat.min(axis=0).reshape(-1, 6).T).min(axis=1, initial=0),
            np.ascontiguousarray(flat.max(axis=0).reshape(-1, 6).T).max(axis=1, initial=0),
        ]

    found = np.array(list(map_pieces(extremes, bands)), np.float64) * 255
    if not np.isfinite(found).all():
        raise ValueError("a PTM to be written has coefficients that are not finite")
    low, high = found.min(axis=(0, 1)), found.max(axis=(0, 1))
    # One of the 255 steps is kept in hand for rounding the bias; the header has six decimals.
    scale = np.maximum(np.ceil((high - low) / 254 * 1e6), 1) / 1e6
    return scale, np.round(-low / scale)


def _singles(values: np.ndarray) -> np.ndarray:
    if values.dtype != np.float16:
        return np.asarray(values, np.float32)
    from meshtex.numeric.halves import to_singles  # Other PTMs need not wait for Numba to load.

    return to_singles(values)


def _balanced(ptm: Ptm, rows: slice) -> tuple[np.ndarray, np.ndarray | None]:
    """Rows as float32, with size traded between polynomial and colour where either is too big."""
    coefficients = _singles(ptm.coefficients[rows])
    if ptm.colour is None:
        return coefficients, None
    colour = _singles(ptm.colour[rows])
    odd = np.union1d(
        np.flatnonzero(colour > 1) // 3,
        np.flatnonzero(np.abs(coefficients) > _LARGE_COEFFICIENT) // 6,
    )
    if len(odd) == 0:
        return coefficients, colour
    coefficients, colour = coefficients.copy(), colour.copy()
    polynomials, colours = coefficients.reshape(-1, 6), colour.reshape(-1, 3)
    wanted = np.maximum(np.abs(polynomials[odd]).max(axis=1) / _LARGE_COEFFICIENT, 1)
    divisor = np.maximum(1 / wanted, colours[odd].max(axis=1))[:, None]
    polynomials[odd] *= divisor
    colours[odd] /= divisor
    return coefficients, colour
