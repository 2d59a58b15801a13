"""One pass over the XML, for what libSBML would crash on, misread or needlessly refuse."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from .formulas import Place

_DEEPEST = 200  # elements inside each other: libSBML recurses on the C stack, and would crash far beyond this
# libSBML nests a sum as deep as it is long. So longer ones are written as sums of sums, and so on.
_WIDEST, _ASSOCIATIVE = 32, ("plus", "times", "and", "or", "xor", "max", "min")
_UNREAD = ("annotation", "notes", "listOfLayouts", "listOfGlobalRenderInformation", "listOfRenderInformation")
# libSBML reads as much of a number as it can, and drops the rest.
_WHOLE, _REAL = r"\s*[+-]?\d+\s*", r"\s*[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)\s*"
_NUMBERS = {"integer": _WHOLE, "rational": f"{_WHOLE}<sep/>{_WHOLE}", "e-notation": f"{_REAL}<sep/>{_WHOLE}"}


@dataclass(slots=True)
class _Element:
    tag: str
    attributes: dict[str, str]
    start: int  # in bytes
    children: list["_Element"] = field(default_factory=list)
    text: str = ""

    @property
    def name(self) -> str:
        return self.tag.rpartition(":")[2]


class _Pass:
    def __init__(self, data: bytes) -> None:
        self._data, self._open = data, [_Element("", {}, 0)]
        self._unread_depth, self._unread_from = 0, 0
        self.edits: list[tuple[int, int, bytes]] = []  # the bytes that replace each range; no line is lost
        self.parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._refuse_doctype

    def _refuse(self, reason: str) -> None:
        Place("the file", self.parser.CurrentLineNumber).refuse(reason)

    def _refuse_doctype(self, *_: object) -> None:
        self._refuse("has a DOCTYPE, which SBML does not use; remove it")  # its entities can name other files

    def _cut_unread(self) -> None:
        if start := self._unread_from:
            end, self._unread_from = self.parser.CurrentByteIndex, 0
            self.edits.append((start, end, b"\n" * self._data.count(b"\n", start, end)))

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._unread_depth:
            self._unread_depth += 1
            return
        self._cut_unread()
        element, parent = _Element(tag, attributes, self.parser.CurrentByteIndex), self._open[-1]
        if element.name in _UNREAD and parent.tag:
            self._unread_depth, self._unread_from = 1, element.start
            return
        parent.children.append(element)
        self._open.append(element)
        if len(self._open) > _DEEPEST:
            self._refuse(f"nests more than {_DEEPEST} elements; split the formula with assignment rules")
        if element.name == "cn":
            self.parser.CharacterDataHandler = lambda text: setattr(element, "text", element.text + text)
        elif element.name == "sep":
            parent.text += "<sep/>"

    def _end(self, _: str) -> None:
        if self._unread_depth:
            self._unread_depth -= 1
            return
        self._cut_unread()
        element = self._open.pop()
        if element.name == "cn":
            self.parser.CharacterDataHandler = None
            self._check_number(element)
        elif len(element.children) > _WIDEST and element.name == "apply":
            self._regroup(element)
        element.children = []

    def _check_number(self, number: _Element) -> None:
        kind, shown = number.attributes.get("type", "real"), number.text.strip()[:40]
        if not re.fullmatch(_NUMBERS.get(kind, _REAL), number.text, re.IGNORECASE | re.ASCII):
            self._refuse(f"has {shown!r} as a number of type {kind!r}; write it as 15, or a real one as 1.5")
        if number.attributes.get("base", "10").strip() != "10":
            self._refuse(f"has the number {shown!r} in another base than 10, which SBML does not use")

    def _regroup(self, apply: _Element) -> None:
        operator, *operands = apply.children
        starts, size = [*(operand.start for operand in operands), self.parser.CurrentByteIndex], _WIDEST
        while operator.name in _ASSOCIATIVE and size < len(operands):
            for first in range(0, len(operands), size):
                start, end = starts[first], starts[min(first + size, len(operands))]
                self.edits.append((start, start, f"<{apply.tag}><{operator.tag}/>".encode()))
                self.edits.append((end, end, f"</{apply.tag}>".encode()))
            size *= _WIDEST


def prepared(text: str) -> str:
    """The same model on the same lines, without the markup that is never read."""
    data = text.encode(errors="replace")
    reading = _Pass(data)
    try:
        reading.parser.Parse(data, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise ValueError(f"SBML line {error.lineno}: the file is not well-formed XML: {cause}") from None
    pieces, done = list[bytes](), 0
    for start, end, new in sorted(reading.edits):  # at one place, "</" sorts before any opening tag
        pieces += data[done:start], new
        done = end
    return b"".join([*pieces, data[done:]]).decode()
