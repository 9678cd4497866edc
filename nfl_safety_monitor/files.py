"""Reading users' files, with a limit on size and errors that say what to do."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from nfl_safety_monitor.errors import InputError

MEGABYTE = 1 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes. A pipe or a device is refused, as
    reading it could hang.
    """
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file; check the path")
        if not path.is_file():
            raise InputError(f"{path}: not a regular file; give the path of the file itself")
        if path.stat().st_size > limit:
            raise InputError(f"{path}: over the limit of {limit // MEGABYTE} MB; is it the file?")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None
    if not content:
        raise InputError(f"{path}: the file is empty; save or copy it again")
    return content


def read_text(path: Path, limit: int) -> str:
    """A text file in UTF-8, UTF-16 or UTF-32, without its mark and with Unix line ends."""
    content = read_bytes(path, limit)
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}:{line}: byte 0x{content[error.start]:02x} is not {encoding.upper()} text; "
            "save the file as UTF-8"
        ) from None
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff")).removesuffix("\x1a")


def _encoding(content: bytes) -> str:
    """The encoding that the byte-order mark names or, as YAML prescribes, the one that the zero
    bytes of the first character show.
    """
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[:1] == b"\0":
        return "utf-32-be" if content[1:3] == b"\0\0" else "utf-16-be"
    if content[1:2] == b"\0":
        return "utf-32-le" if content[2:4] == b"\0\0" else "utf-16-le"
    return "utf-8"
