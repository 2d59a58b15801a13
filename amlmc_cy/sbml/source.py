"""From a path or a text to libSBML's model. A damaged file is refused with its line and the cause."""

import bz2
import gzip
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from .. import checks
from .formulas import Place
from .markup import prepared

_MOST_BYTES = 2**28  # of a file, once it is uncompressed
_DRAWING = ("layout", "render")  # packages that cannot change what a model means
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'


def libsbml() -> Any:
    return checks.optional("libsbml", "from_sbml", "python-libsbml", "sbml")


def _first_in_archive(path: Path, _: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        return archive.open(next(each for each in archive.infolist() if not each.is_dir()))


def _contents(path: Path) -> bytes:
    """The suffix names any compression, as it does for libSBML."""
    openers: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".zip": _first_in_archive}
    try:
        with openers.get(path.suffix.lower(), open)(path, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except (OSError, EOFError, StopIteration, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(
            f"{path} is no sound {path.suffix} file: {error}; uncompress it, or rename it"
        ) from None
    if len(data) > _MOST_BYTES:
        raise ValueError(f"{path} holds more than the limit of {_MOST_BYTES >> 20} MiB; give a smaller model")
    return data


def _text(source: Any) -> str:
    if isinstance(source, os.PathLike) or (isinstance(source, str) and source and "<" not in source):
        source = _contents(Path(os.path.expanduser(source)))
    if isinstance(source, bytes):  # ids are ASCII, so a wrong encoding can only spoil the notes
        source = source.decode("utf-16" if source[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", "replace")
    if not isinstance(source, str):
        raise TypeError(f"source must be the path of an SBML file or its text, got {checks.shown(source)}")
    source = re.sub(r"\r\n?", "\n", source)
    # libSBML adds a line if there is no declaration at the very start, and its line numbers would be off.
    start = re.match(r"\ufeff?\s*(<\?xml[^>]*\?>)?", source)
    assert start is not None
    return _DECLARATION + "\n" * start.group().count("\n") + source[start.end() :]


def parsed(source: Any) -> Any:
    """libSBML's document, of Level 2 or 3 and with a model."""
    document = libsbml().readSBMLFromString(prepared(_text(source)))
    for error in map(document.getError, range(document.getNumErrors())):
        # COPASI writes Level 3's layout into files of Level 2, which libSBML counts as a fault of the core.
        in_drawing = error.getPackage() in _DRAWING or "package 'layout" in error.getMessage()
        if (error.isError() or error.isFatal()) and not in_drawing:
            # The last line of a message is about this file, and those before it quote the specification.
            detail = error.getMessage().strip().splitlines()[-1].strip()
            detail = "" if detail.startswith("Reference:") else f" ({detail})"
            Place("the file", error.getLine()).refuse(f"is not valid: {error.getShortMessage()}{detail}")
    whole = Place("the file", document.getLine())
    if document.getModel() is None:
        whole.refuse("holds no model")
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        whole.refuse("is of Level 1, and could not be converted; save it as Level 2 or 3")
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        name = plugin.getPackageName()
        if (
            document.getLevel() == 3
            and name not in ("l3v2extendedmath", *_DRAWING)
            and document.getPackageRequired(name)
        ):
            whole.refuse(f"requires the package {name!r}, which is not supported; save it as core SBML")
    return document
