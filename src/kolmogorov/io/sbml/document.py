"""From text to a libSBML document in which nothing that matters was skipped."""

import re
from collections import Counter
from typing import Any, NoReturn
from xml.parsers import expat

from kolmogorov._util import extras, limits
from kolmogorov.errors import InputError, ModelError, quote

_DECLARATION = re.compile(r"\A(\s*)(<\?xml\s[^>]*\?>)?")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_HARMLESS_PACKAGES = ("fbc", "groups", "layout", "render")
_COUNTED = ("reaction", "event", "species")
_QUALIFIED = {"degree": "root", "logbase": "log"}
_WHOLE = r"[-+]?[0-9]++(?:\.0*+)?"
_REAL = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_NUMBERS = {
    "integer": _WHOLE,
    "rational": rf"{_WHOLE}\s*+\|\s*+{_WHOLE}",
    "e-notation": rf"{_REAL}\s*+\|\s*+{_WHOLE}",
}
# Complaints that leave the meaning clear: an attribute is left out, or it is one that no number depends on.
_LEFT_OUT = re.compile(
    r"attribute '\w+' is missing|missing the '\w+' attribute|attribute '?\w+'? is required"
)
_DECORATION = re.compile(
    r"(?i)attribute '(?:fast|name|metaid|sboTerm|charge|outside|(?:species|compartment)Type"
    r"|(?:substance|time|volume|area|length|extent|spatialSize)?Units)'"
)
_HARMLESS_ERRORS = re.compile(
    r"Notes|Annotation|Empty|IncorrectOrder|Unit|SBO|Metaid|RDF|NoReactantsOrProducts"
)
# libSBML blames the core where Level 2 names a package (required ones are refused before), and for an unknown
# part of a package.
_OF_OPTIONAL_PACKAGE = re.compile(
    r"The L3 package '[^']+' cannot be used"
    rf"|in SBML Level \d Version \d Package (?:{'|'.join(_HARMLESS_PACKAGES)}) Version"
)


def read_document(text: str) -> Any:
    """Return the `SBMLDocument` of a text, at Level 2 or 3."""
    libsbml = extras.optional("libsbml", "Reading SBML")
    # The text is decoded already, whatever its declaration says. Line numbers stay as they are.
    text = _DECLARATION.sub(
        lambda m: '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * m[0].count("\n"), text
    )
    _Survey().read(text)
    document = libsbml.readSBMLFromString(text)
    for k in range(document.getNumErrors()):
        _check(document.getError(k), libsbml)
    if document.getModel() is None:
        raise InputError("This SBML document holds no model. Check that it is the right file.")
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        raise InputError("This is SBML Level 1, and cannot be converted. Export it as Level 2 or 3.")
    return document


def _check(error: Any, libsbml: Any) -> None:
    if error.getSeverity() < libsbml.LIBSBML_SEV_ERROR or error.getPackage() in _HARMLESS_PACKAGES:
        return
    # The message opens with the rule in general, and closes with what happened here.
    detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
    names = (name for name, code in vars(libsbml).items() if code == error.getErrorId())
    if _LEFT_OUT.search(detail) or _DECORATION.search(detail) or any(map(_HARMLESS_ERRORS.search, names)):
        return
    if _OF_OPTIONAL_PACKAGE.search(detail):
        return
    if detail.startswith("Reference:"):
        detail = ""
    raise InputError(
        f"This is not valid SBML at line {error.getLine()}: {error.getShortMessage().rstrip('.')}. "
        f"{detail[:400]} Mend it there."
    )


class _Survey:
    """A first pass that refuses what libSBML would choke on, or pass over."""

    def __init__(self) -> None:
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler = self._open
        self._parser.EndElementHandler = self._close
        self._parser.CharacterDataHandler = self._text
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartNamespaceDeclHandler = self._namespace
        self._counts: Counter[str] = Counter()
        self._packages: dict[str, str] = {}
        self._depth = self._elements = 0
        self._math_start: int | None = None
        self._number: list[str] | None = None
        self._number_type = self._opened = ""

    def read(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(f"This is not valid XML: {error}. Mend it there, or export it again.") from None

    def _doctype(self, name: str, system: str | None, public: str | None, has_subset: int) -> None:
        if has_subset or system:
            raise InputError(
                "It has a DOCTYPE that can declare XML entities, which SBML never needs. Remove the DOCTYPE."
            )

    def _namespace(self, prefix: str | None, address: str | None) -> None:
        if package := _PACKAGE.fullmatch(address or ""):
            self._packages[package[0]] = package[1]

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._elements += 1
        if self._depth > limits.XML_DEPTH:
            self._too_much(f"Elements nest deeper than the limit of {limits.XML_DEPTH} levels")
        if self._elements > limits.XML_ELEMENTS:
            self._too_much(f"There are more elements than the limit of {limits.XML_ELEMENTS:,}")
        name = tag.rpartition(" ")[2]
        if self._math_start is not None:
            if name == "cn":
                self._number = []
                self._number_type = attributes.get("type", "real")
                if attributes.get("base", "10") != "10":
                    raise InputError(
                        f"Line {self._parser.CurrentLineNumber} has a number in another base. Use 10."
                    )
            elif name == "sep":
                self._text("|")
            elif name in _QUALIFIED and self._opened != _QUALIFIED[name]:
                # libSBML goes by position alone, and would swap the two arguments.
                raise InputError(
                    f"Line {self._parser.CurrentLineNumber} has a <{name}> that does not follow "
                    f"<{_QUALIFIED[name]}/> directly. Move it there."
                )
            self._opened = name
            if self._elements - self._math_start > limits.MATHML_ELEMENTS:
                self._too_much(f"A formula has more elements than the limit of {limits.MATHML_ELEMENTS:,}")
            return
        if self._depth == 1:
            self._root(name, attributes)
        elif name == "math":
            self._math_start = self._elements
        elif name in _COUNTED and self._depth == 4:
            self._counts[name] += 1
            if self._counts[name] > limits.EVENTS:
                self._too_much(f"There are more <{name}> elements than the limit of {limits.EVENTS:,}")
            if attributes.get("fast", "0").strip() not in ("false", "0"):
                raise ModelError(
                    f"The reaction {quote(attributes.get('id', ''))} is marked fast, which means that it is "
                    "always at equilibrium. A chain cannot hold that: give it a true rate, and remove the mark."
                )

    def _text(self, text: str) -> None:
        if self._number is not None:
            self._number.append(text)

    def _close(self, tag: str) -> None:
        self._depth -= 1
        name = tag.rpartition(" ")[2]
        if name == "math":
            self._math_start = None
        elif name == "cn" and self._number is not None:
            # libSBML reads as much of a number as it can, so that 0,5 would be 0.
            text = "".join(self._number).strip()
            self._number = None
            if not re.fullmatch(_NUMBERS.get(self._number_type, _REAL), text):
                raise InputError(
                    f"Line {self._parser.CurrentLineNumber} has {quote(text)} where it needs a number of type "
                    f"{quote(self._number_type)}. Mend it there; decimals take a point."
                )

    def _root(self, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            raise InputError(f"This is XML, but opens with {quote(name)} and not 'sbml'. Export it as SBML.")
        marks = {
            key.partition(" ")[0]: v.strip() for key, v in attributes.items() if key.endswith(" required")
        }
        for address in sorted({*marks, *self._packages}):
            package = self._packages.get(address, address)
            if marks.get(address, "0" if package in _HARMLESS_PACKAGES else "1") not in ("false", "0"):
                mend = "Flatten it" if package == "comp" else "Export it without that package"
                raise ModelError(
                    f"The model needs the required SBML package {quote(package)}, which changes its meaning "
                    f"and is not read. {mend} first."
                )

    def _too_much(self, what: str) -> NoReturn:
        raise InputError(f"{what}, at line {self._parser.CurrentLineNumber}. Simplify the model.")
