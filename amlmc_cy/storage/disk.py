"""Reading JSON within limits, and replacing a file so that a crash leaves the old one or the new."""

import contextlib
import json
import math
import os
import re
import stat
import uuid
from typing import Any

import numpy as np

from .. import checks

Path = str | os.PathLike[str]

MOST_BYTES = 2**29
MOST_DEPTH = 100
REMEDY = "restore it from a copy, or use another file"


def checked_path(name: str, path: Any) -> str:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"{name} must be a file's path, got {checks.shown(path)}; pass a str or a Path")
    return os.path.expanduser(os.fsdecode(path))


def _depth(text: str) -> int:
    """How deep the brackets nest. Python's parser recurses, and could overflow a thread's stack."""
    outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    brackets = np.frombuffer(re.sub(r"[^][{}]+", "", outside_strings).encode(), np.uint8)
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(2 * opening.astype(np.int8) - 1, dtype=np.int32).max(initial=0))


def _number(text: str) -> float | int:
    """JSON has one kind of number, and a tool may respell 2 as 2.0. So whole numbers are read as int."""
    number = float(text)
    if not math.isfinite(number):
        raise ValueError(f"it has the number {text[:20]}")
    is_negative_zero = number == 0 and text.startswith("-")
    return int(number) if number.is_integer() and abs(number) < 2**63 and not is_negative_zero else number


def _integer(text: str) -> float | int:
    """One that no kernel could take is read as a float, which no record accepts for an integer."""
    number = int(text)
    return number if abs(number) < 2**63 else _number(text)


def read_bytes(path: str) -> bytes:
    raw = bytearray()
    with open(path, "rb") as file:
        too_large = os.fstat(file.fileno()).st_size > MOST_BYTES
        while not too_large and (piece := file.read(2**20)):
            raw += piece
            too_large = len(raw) > MOST_BYTES
    if too_large:
        raise ValueError(f"{path!r} is above {MOST_BYTES >> 20} MiB, which no saved result is; {REMEDY}")
    return bytes(raw)


def parse_json(path: str, raw: bytes) -> Any:
    try:
        text = raw.decode(json.detect_encoding(raw[:4]))  # UTF-8, 16 or 32, with a mark or without
        if _depth(text) <= MOST_DEPTH:
            return json.loads(text, parse_float=_number, parse_int=_integer, parse_constant=_number)
    except ValueError as error:
        raise ValueError(f"{path!r} is cut off, or is not JSON ({error}); {REMEDY}") from None
    raise ValueError(f"{path!r} is damaged: it nests more than {MOST_DEPTH} deep; {REMEDY}")


def _inherit(descriptor: int, old: os.stat_result) -> None:
    """Give a new file the old one's owner, group and mode, as far as this user is allowed to."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.fchown(descriptor, owner, group)
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))


def _sync_folder(folder: str) -> None:
    """A rename is not on the disk until its folder is. Some file systems cannot do this."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def draft_of(target: str, name: str) -> str:
    return os.path.join(os.path.dirname(target), f".amlmc_cy-{name}.tmp")


def replace_file(path: str, text: str, draft: str | None = None) -> None:
    """Write `text` to a temporary file, the draft, and rename that."""
    if len(text) > MOST_BYTES:
        raise OSError(f"this result takes more than {MOST_BYTES >> 20} MiB; estimate fewer outputs at once")
    target = os.path.realpath(path)
    if not os.path.isdir(os.path.dirname(target)):
        raise FileNotFoundError(f"path {path!r} is in a folder that does not exist; make it first")
    old = os.stat(target) if os.path.exists(target) else None
    if old and not stat.S_ISREG(old.st_mode):
        kind = IsADirectoryError if stat.S_ISDIR(old.st_mode) else OSError
        raise kind(f"path {path!r} is a folder, a pipe or a device; name an ordinary file")
    draft = draft or draft_of(target, uuid.uuid4().hex[:16])
    mode = 0o600 if old else 0o666  # nobody may open the draft of a private file before it gets its mode
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(text.encode())
            file.flush()
            if old:
                _inherit(file.fileno(), old)
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)
    _sync_folder(os.path.dirname(target))
