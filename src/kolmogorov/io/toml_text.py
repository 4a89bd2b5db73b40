"""The tables of a TOML text, and advice on the mistakes that people make in it."""

import re
import tomllib

from kolmogorov.errors import InputError

# tomllib takes time and memory that grow as the square of the number of parts in a dotted key.
_MOST_KEY_PARTS = 32
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{_MOST_KEY_PARTS}}}")
_PLACE = re.compile(r"at line (\d+), column (\d+)")
# A mistake is looked for this many characters to each side of where the parser stopped.
_CONTEXT = 200

# What a faulty line may hold once its quoted text is blanked, and the advice. The first that fits is given.
_MISTAKES = (
    (r"[“”‘’„]", 'Text needs straight quotes: ".'),
    (
        r"(?:^|[{,.\[])\s*+(?P<found>\w*[^\W\x00-\x7f]\w*)\s*+[=.\]]",
        'Such a name needs quotes: write "{found}".',
    ),
    (r"[=\[,]\s*+[-+]?(?P<found>\.\d+)", "A number needs a digit before its point: write 0{found}."),
    (r"[=\[,]\s*+[-+]?(?P<found>\d+\.)(?!\d)", "A number needs a digit after its point: write {found}0."),
    (r"^[^{\[]*=\s*+[-+]?\d+,\d+\s*$", "Write decimals with a point."),
    (r"=\s*+(?:True|False)\b", "Write true and false in small letters."),
    (r"^\s*+\w+\s*+:", "Write = between a name and its value."),
    (r"^[^=]*->", 'An event needs a name and quotes, as in birth = "X -> 2 X; r*X".'),
)
_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*+"|'[^']*+')|#.*""")
_USUAL_ADVICE = "Mend it there; events, expressions and other text need straight quotes."


def parse_toml(text: str) -> dict[str, object]:
    """Return the tables of a text."""
    if long_key := _LONG_KEY.search(text):
        line = text.count("\n", 0, long_key.start()) + 1
        raise InputError(
            f"Line {line} has a dotted key past the limit of {_MOST_KEY_PARTS} parts. No model needs one."
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its brackets nest too deeply. Check that it is the right file.") from None
    except ValueError as error:
        raise InputError(f"This is not valid TOML: {error}. {_advice(text, str(error))}") from None


def _advice(text: str, complaint: str) -> str:
    if "overwrite" in complaint or "twice" in complaint or "Duplicate" in complaint:
        return "Give each name and each table once."
    # Without a place, the parser stopped at the end.
    place = _PLACE.search(complaint)
    lines = text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    column = int(place[2]) if place else len(line)
    nearby = line[max(column - _CONTEXT, 0) : column + _CONTEXT]
    blanked = _QUOTED.sub(lambda found: '""' if found[1] else "", nearby)
    for pattern, advice in _MISTAKES:
        if found := re.search(pattern, blanked):
            return advice.format(**found.groupdict())
    return _USUAL_ADVICE
