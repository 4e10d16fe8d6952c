"""Fails if a public function, class or method leaves an argument or its result unexplained.

Ruff cannot tell the names that `qbandits` exports from those that only its modules share.
"""

import inspect
import re
import sys
from functools import cached_property

import qbandits

# These methods are explained once, on the protocol that declares them.
DECLARED = {
    "play": "Policy",
    "estimate": "Estimator",
    "sample": "Engine",
    "optimistic": "ActionSet",
}


def sections(item):
    """Return each section of a Google-style docstring, by its heading."""
    found = re.findall(r"^(\w+):\n((?:(?: {4}.*)?\n?)+)", inspect.getdoc(item) or "", re.M)
    return dict(found)


def faults(name, item):
    if not inspect.getdoc(item):
        yield f"{name} has no docstring"
    if not callable(item) or (inspect.isclass(item) and issubclass(item, BaseException)):
        return
    signature, found = inspect.signature(item), sections(item)
    explained = set(re.findall(r"^ {4}\**(\w+):", found.get("Args", ""), re.M))
    arguments = {each for each in signature.parameters if each != "self" and each[0] != "_"}
    if getattr(item, "_is_protocol", False):
        arguments = set()
    if missing := arguments - explained:
        yield f"{name} does not explain {', '.join(sorted(missing))}"
    if unknown := explained - arguments:
        yield f"{name} explains {', '.join(sorted(unknown))}, which it does not take"
    returns = not inspect.isclass(item) and signature.return_annotation not in (None, "None")
    if returns and not found.keys() & {"Returns", "Yields"}:
        yield f"{name} does not say what it returns"


def public_items():
    for name in sorted(set(qbandits.__all__) - {"__version__"}):
        item = getattr(qbandits, name)
        yield name, item
        for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
            code = value.fget if isinstance(value, property) else getattr(value, "func", value)
            is_ours = (getattr(code, "__module__", None) or "").startswith("qbandits.")
            is_code = inspect.isroutine(value) or isinstance(value, property | cached_property)
            if is_ours and is_code and member[0] != "_" and DECLARED.get(member, name) == name:
                yield f"{name}.{member}", value


if __name__ == "__main__":
    sys.exit("\n".join(fault for pair in public_items() for fault in faults(*pair)) or 0)
