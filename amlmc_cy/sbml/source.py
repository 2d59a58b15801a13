"""From a path or a text to libSBML's model. A damaged file is refused with its line and the cause."""

import os
import re
from typing import Any
from xml.parsers import expat

from .. import checks
from .formulas import Place

_DEEPEST = 200  # elements inside each other: libSBML recurses on the C stack, and would crash far beyond this
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'


def libsbml() -> Any:
    try:
        import libsbml as module
    except ImportError as error:
        raise ImportError(
            "from_sbml needs libSBML; run pip install python-libsbml, or install amlmc_cy[sbml]"
        ) from error
    return module


def _text(source: Any) -> str:
    if isinstance(source, os.PathLike) or (isinstance(source, str) and source and "<" not in source):
        with open(source, "rb") as file:
            source = file.read()
    if isinstance(source, bytes):  # ids are ASCII, so a wrong encoding can only spoil the notes
        source = source.decode("utf-16" if source[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", "replace")
    if not isinstance(source, str):
        raise TypeError(f"source must be the path of an SBML file or its text, got {checks.shown(source)}")
    # libSBML adds a line if there is no declaration at the very start, and its line numbers would be off.
    start = re.match(r"\ufeff?\s*(<\?xml[^>]*\?>)?", source)
    assert start is not None
    return _DECLARATION + "\n" * start.group().count("\n") + source[start.end() :]


def _check_xml(text: str) -> None:
    """Refuse what would be unsafe to hand to libSBML: entities, which can name other files, and depth."""
    parser, depth = expat.ParserCreate(), 0

    def refuse(reason: str) -> None:
        Place("the file", parser.CurrentLineNumber).refuse(reason)

    def descend(step: int) -> None:
        nonlocal depth
        if (depth := depth + step) > _DEEPEST:
            refuse(f"nests more than {_DEEPEST} elements; split the formula with assignment rules")

    parser.StartElementHandler = lambda *_: descend(1)
    parser.EndElementHandler = lambda *_: descend(-1)
    parser.StartDoctypeDeclHandler = lambda *_: refuse("has a DOCTYPE, which SBML does not use; remove it")
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise ValueError(f"SBML line {error.lineno}: the file is not well-formed XML: {cause}") from None


def parsed(source: Any) -> Any:
    """libSBML's document, of Level 2 or 3 and with a model."""
    reader, text = libsbml(), _text(source)
    _check_xml(text)
    document = reader.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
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
        if document.getLevel() == 3 and name != "l3v2extendedmath" and document.getPackageRequired(name):
            whole.refuse(f"requires the package {name!r}, which is not supported; save it as core SBML")
    return document
