"""Someone who installed the package has no docs folder, only `help`."""

import dataclasses
import inspect
import re

import pytest

import pyomo_gpmhe as gm

BLOCKS = gm.GPBlock, gm.MHEBlock


def public_callables():
    for module in (gm, gm.reactors, gm.report, gm.stability, gm.surrogate):
        for name in module.__all__:
            found = getattr(module, name)
            yield name, found
            owner = found._ComponentDataClass if found in BLOCKS else found
            for member in vars(owner) if inspect.isclass(owner) else ():
                if member[0] != "_" and inspect.isroutine(getattr(owner, member)):
                    yield f"{name}.{member}", getattr(owner, member)


@pytest.mark.parametrize("name, found", [pytest.param(*x, id=x[0]) for x in public_callables()])
def test_help_explains_every_argument(name, found):
    text = found.__doc__
    assert text and not text.startswith(f"{name}(")
    is_made_by_users = not (dataclasses.is_dataclass(found) or found in BLOCKS)
    if is_made_by_users and name not in ("InputError", "DataWarning"):
        text += gm.Estimator.__doc__ if name == "MHEBlock.build" else ""
        arguments = set(inspect.signature(found).parameters) - {"self"}
        assert not arguments - set(re.findall(r"\w+", text))


def test_keywords_that_are_declared_elsewhere_show_in_the_signature():
    assert inspect.signature(gm.Estimator).parameters["lab_memory"].default == 1000
    assert inspect.signature(gm.read_log).parameters["resample"].default is True
    with pytest.raises(TypeError, match="horizn"):
        gm.Estimator(None, horizn=3)
