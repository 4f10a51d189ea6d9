"""Reading a text file of any usual encoding as UTF-8."""

import gzip
import io
import zlib
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path
from typing import IO

import numpy as np
from charset_normalizer import from_bytes

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import warn
from gisspatialstats.io.formats import first_bytes
from gisspatialstats.io.wording import quoted

# In order of preference. A table has too few words to tell other code pages from the Western ones.
_WESTERN = ("cp1252", "latin_1")
_ENCODINGS = ["utf_16", "utf_32", *_WESTERN, "utf_16_le", "utf_16_be"]
_CODE_PAGES = (
    "cp1250 (Central European), cp1251 (Cyrillic), cp1253 (Greek), cp1254 (Turkish), "
    "gbk (Chinese), cp932 (Japanese) or cp949 (Korean)"
)
_BLOCK_BYTES = 1 << 20
_SAMPLE_BYTES = 1 << 16


def read_text(path: Path, encoding: str | None = None) -> list[bytes]:
    """Return a file as UTF-8, in blocks of whole lines. It may be gzipped.

    The file's own encoding is detected if ``encoding`` is not given, or if the file starts with a
    byte-order mark.
    """
    blocks = _blocks(path)
    if not encoding or blocks[0].startswith((BOM_UTF8, BOM_UTF16_LE, BOM_UTF16_BE)):
        blocks[0] = blocks[0].removeprefix(BOM_UTF8)
        if not (encoding := _encoding_of(blocks, path.name)):
            return blocks
    if encoding in _WESTERN:
        for position, block in enumerate(blocks):
            blocks[position] = _western_text(block, encoding).encode()
        return blocks
    try:  # whole, since a letter of several bytes may lie across a cut
        data = b"".join(blocks).decode(encoding).encode()
    except UnicodeError as error:
        raise InputError(f"{path.name} is not valid {encoding} text ({error}).") from None
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"encoding {encoding!r} is unknown. Use a name such as utf-8, {_CODE_PAGES}."
        ) from None
    return _line_blocks(io.BytesIO(data), path.name)


def _western_text(block: bytes, encoding: str) -> str:
    """Decode cp1252 or Latin-1. They differ only at bytes 128 to 159, and Latin-1 is far faster."""
    # As signed integers, the bytes 128 to 159 are the lowest: -128 to -97.
    is_latin_1 = np.frombuffer(block, np.int8).min(initial=0) >= 160 - 256
    return block.decode("latin_1" if is_latin_1 else encoding, "replace")


def _encoding_of(blocks: list[bytes], name: str) -> str | None:
    """Judge the encoding from around the first byte that is not UTF-8; None if there is none.

    The answer is the first of `_ENCODINGS` that fits the `_SAMPLE_BYTES` there. A Western code page
    comes with a warning, since text in any other code page would fit it too. ``name`` is the file's
    name.
    """
    for number, block in enumerate(blocks):
        try:
            block.decode()
        except UnicodeDecodeError as error:
            before, fault = blocks[:number], error.start
            break
    else:
        return None
    sample = block[fault - fault % _SAMPLE_BYTES :][:_SAMPLE_BYTES]
    matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=1)
    if not matches:
        raise InputError(f"{name} is not a text file. Check that its extension is right.")
    encoding = min((match.encoding for match in matches), key=_ENCODINGS.index)
    if encoding in _WESTERN:
        line = sum(len(part.splitlines()) for part in (*before, block[: fault + 1]))
        near = block[max(fault - 15, 0) : fault + 15].decode(encoding, "replace")
        warn(
            f"{name} is not UTF-8, and was read as Western European (cp1252): line {line} has "
            f"{quoted(near)}. If its letters look wrong, give encoding, such as {_CODE_PAGES}."
        )
    return encoding


def _blocks(path: Path) -> list[bytes]:
    """Read a file, gzipped or not, in blocks of whole lines."""
    try:
        with (gzip.open if first_bytes(path, 2) == b"\x1f\x8b" else open)(path, "rb") as file:
            return _line_blocks(file, path.name)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} cannot be unpacked: {error}. Download it again.") from None


def _line_blocks(file: IO[bytes] | gzip.GzipFile, name: str) -> list[bytes]:
    """Read an open binary file in blocks of about `_BLOCK_BYTES`, each ending at a line's end."""
    blocks, checked = [], 0
    while block := file.read(_BLOCK_BYTES):
        # A gzipped file may understate its size, so memory is checked whenever the text doubles.
        while True:
            if file.tell() >= 2 * checked:
                checked = file.tell()
                require(4 * checked, f"Reading {name}", "Remove rows or columns from it.")
            block += (rest := file.readline(len(block)))
            if not rest or rest.endswith(b"\n"):
                break
        blocks.append(block)
    return blocks or [b""]
