"""The keywords and parameters of an Abaqus or CalculiX deck that can change a mesh or its sets."""

import re
from collections.abc import Collection

from ...common.errors import InputError

_OF_SETS = ("GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT")
# Those that are read, with every parameter that is understood or makes no difference here
PARAMETERS = {
    "INCLUDE": ("INPUT",),
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "NSET": ("NSET", "ELSET", *_OF_SETS),
    "ELSET": ("ELSET", *_OF_SETS),
    "SURFACE": (
        *("NAME", "TYPE", "COMBINE", "CROP", "INTERNAL", "TRIM", "PROPERTY", "REGIONTYPE"),
        *("DEFINITION", "FILLETRADIUS", "MAXRATIO", "NOOFFSET", "NOTHICK", "SCALETHICK"),
    ),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "ENDPART": (),
    "ENDINSTANCE": (),
}
FLAGS = ("GENERATE", "INTERNAL", "UNSORTED")  # parameters without a value
# They make or move nodes or elements.
REFUSED = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "ADJUST"),
    *("SYSTEM", "SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION"),
)
# They give points, or tags for what is loaded.
ATTACHED = (
    *("COUPLING", "KINEMATIC", "DISTRIBUTING", "KINEMATICCOUPLING", "RIGIDBODY", "CLOAD", "DLOAD"),
)
SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION")
CONSTANTS = {
    "ELASTIC": ("young", "poisson"),
    "DENSITY": ("mass_density",),
    "CONDUCTIVITY": ("conductivity",),
}
# They only title a deck, or choose its analysis and its output. Any other gets a warning.
HARMLESS = re.compile(
    r"HEADING|(END)?(STEP|ASSEMBLY)|STATIC|FREQUENCY|BUCKLE|HEATTRANSFER|CONTROLS|RESTART"
    r"|.*(PRINT|FILE|OUTPUT)|"
)


def keyword_of(word: str) -> str:
    return _expanded(word, (*PARAMETERS, *REFUSED, *SECTIONS, *CONSTANTS)) or word


def parameter_of(keyword: str, word: str) -> str:
    if keyword not in PARAMETERS:
        return word
    if (name := _expanded(word, PARAMETERS[keyword])) is None:
        known = ", ".join(PARAMETERS[keyword]) or "none"
        raise InputError(f"the parameter {word} of *{keyword} is not read. Known: {known}")
    return name


def _expanded(word: str, names: Collection[str]) -> str | None:
    """A deck may cut a name short, as long as it stays unique."""
    if word in names:
        return word
    fitting = [name for name in names if word and name.startswith(word)]
    if len(fitting) > 1:
        raise InputError(f"{word} may be short for {' or '.join(fitting)}. Write it out")
    return fitting[0] if fitting else None
