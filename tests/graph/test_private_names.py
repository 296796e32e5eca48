"""The names that other libraries do not promise to keep are there, and are used in one place."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import sigloom
from sigloom.graph.private_names import NAMES


@pytest.mark.parametrize(("place", "name"), [(k, name) for k in NAMES for name in NAMES[k].split()])
def test_a_name_is_still_there(place, name):
    holder = pkgutil.resolve_name(place)
    classes = [each for each in getattr(holder, "__mro__", ()) if "numba" in each.__module__]
    assert hasattr(holder, name) or any(
        f"self.{name} = " in inspect.getsource(each) for each in classes
    ), f"{place} has no {name}; mend graph/private_names.py"


def test_no_other_module_reaches_inside_those_libraries():
    inside = re.compile(r"\bnumba\.(core|cloudpickle|np|cpython)\b|\b(numba|scipy[\w.]*)\._|RK45")
    folders = [each for each in Path(sigloom.__path__[0]).iterdir() if each.is_dir()]
    files = [
        *Path(sigloom.__path__[0]).glob("*.py"),
        *(f for d in folders for f in d.rglob("*.py")),
    ]
    found = [each.name for each in files if inside.search(each.read_text(encoding="utf-8"))]
    assert found == ["private_names.py"]
