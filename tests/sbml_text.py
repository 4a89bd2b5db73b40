"""Small SBML documents, written from parts."""

import re

import libsbml

_NAMESPACES = {2: "level2/version4", 3: "level3/version1/core"}


def math(formula):
    """MathML from a formula in libSBML's syntax; text that is MathML already is only wrapped."""
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    settings = libsbml.L3ParserSettings()
    settings.setParseModuloL3v2(True)
    written = libsbml.writeMathMLToString(libsbml.parseL3FormulaWithSettings(formula, settings))
    return re.sub(r"<\?xml.*?\?>", "", written)


def element(tag, inside="", **attributes):
    given = {k: str(v).lower() if isinstance(v, bool) else v for k, v in attributes.items() if v is not None}
    return f"<{tag} {' '.join(f'{k}={chr(34)}{v}{chr(34)}' for k, v in given.items())}>{inside}</{tag}>\n"


def listed(kind, parts):
    return element(f"listOf{kind}", "".join(parts)) if parts else ""


def species(name, amount=None, **attributes):
    usual = {
        "compartment": "cell",
        "hasOnlySubstanceUnits": True,
        "boundaryCondition": False,
        "constant": False,
    }
    return element("species", id=name, initialAmount=amount, **(usual | attributes))


def reaction(name, reactants, products, law, local=None, level=3, **attributes):
    """Each side maps species to a stoichiometry, or to the attributes of the reference."""

    def side(kind, counts):
        usual = {"constant": True} if level == 3 else {}
        given = {k: v if isinstance(v, dict) else {"stoichiometry": v} for k, v in counts.items()}
        return listed(kind, [element("speciesReference", species=k, **usual, **v) for k, v in given.items()])

    kind, tag = ("LocalParameters", "localParameter") if level == 3 else ("Parameters", "parameter")
    shadows = listed(kind, [element(tag, id=k, value=v) for k, v in (local or {}).items()])
    kinetics = element("kineticLaw", math(law) + shadows) if law else ""
    inside = side("Reactants", reactants) + side("Products", products) + kinetics
    return element("reaction", inside, id=name, **({"reversible": False, "fast": False} | attributes))


def rule(name, formula, kind="assignmentRule"):
    return element(kind, math(formula), variable=name)


def assignment(name, formula):
    return element("initialAssignment", math(formula), symbol=name)


def function(name, formula):
    return element("functionDefinition", math(formula), id=name)


def event(name, when, new, *, priority=None, delay=None, early=True, level=3, **trigger):
    usual = {"initialValue": False, "persistent": True} if level == 3 else {}
    inside = element("trigger", math(when), **(usual | trigger))
    inside += "".join(element(k, math(v)) for k, v in (("priority", priority), ("delay", delay)) if v)
    inside += listed(
        "EventAssignments", [element("eventAssignment", math(v), variable=k) for k, v in new.items()]
    )
    return element("event", inside, id=name, useValuesFromTriggerTime=early)


def document(*, level=3, size=1, parameters=None, root="", model=None, **lists):
    """A model in one compartment, `cell`. Each list is named as in SBML: `Species=[...]`, `Reactions=[...]`."""
    lists = {
        "Compartments": [element("compartment", id="cell", size=size, constant=True)],
        "Parameters": [
            element("parameter", id=k, value=v, constant=False) for k, v in (parameters or {}).items()
        ],
    } | lists
    order = "FunctionDefinitions Compartments Species Parameters InitialAssignments Rules Constraints Reactions Events"
    inside = "".join(listed(kind, lists.get(kind)) for kind in order.split())
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/{_NAMESPACES[level]}" level="{level}" '
        f'version="{4 if level == 2 else 1}" {root}>\n{element("model", inside, id="m", **(model or {}))}</sbml>'
    )


def decay(law="d*X", *, level=3, parameters=None, **changes):
    """X starts at 20 and decays: with the usual law its mean is 20 exp(-t/2)."""
    usual = {"Species": [species("X", 20)], "Reactions": [reaction("decay", {"X": 1}, {}, law, level=level)]}
    return document(level=level, parameters={"d": 0.5} | (parameters or {}), **(usual | changes))
