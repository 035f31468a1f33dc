import ast
import inspect
import pydoc
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

import stagesurv
from stagesurv.estimation.estimators import estimator_names, find_estimator
from stagesurv.notebook import estimating
from stagesurv.settings.analyses import ESTIMATION_KEYS
from stagesurv.settings.config import Config


@pytest.mark.parametrize("name", estimator_names())
def test_every_estimator_has_a_function_that_hands_on_each_option(name, monkeypatch):
    """For a new one, add a function to notebook/estimators.py, and its name to __init__.py."""
    function, seen = getattr(stagesurv, name), {}
    parameters = inspect.signature(function).parameters
    fields = msgspec.structs.fields(find_estimator(name).options_type)
    # A reference table is a data frame here, and so has an argument of its own.
    fields = [own for own in fields if own.name not in ("life_table", "rates")]
    assert not {own.encode_name for own in fields} - parameters.keys()
    assert parameters.keys() >= {"imputation", "seed", "name", *ESTIMATION_KEYS}
    assert all(own.annotation is not own.empty for own in parameters.values())
    for own in fields:
        assert parameters[own.encode_name].default in (own.default, None)

    monkeypatch.setitem(function.__globals__, "estimate", lambda *a, **k: seen.update(k, of=a[0]))
    given = {own.encode_name: object() for own in fields} | {"imputation": object()}
    function(None, **given)
    assert seen.items() >= (given | {"of": name}).items()


def test_an_editor_sees_what_help_does():
    parameters = inspect.signature(stagesurv.estimate).parameters.values()
    keys = {own.name: own.annotation for own in parameters if own.kind is own.KEYWORD_ONLY}
    assert keys == estimating.Keys.__annotations__
    assert not [key for key in keys if f"\n    {key}: " not in stagesurv.pohar_perme.__doc__]
    nodes = ast.walk(ast.parse(Path(stagesurv.__file__).read_text()))
    imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and "stagesurv" in n.module]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    assert homes == {name: getattr(stagesurv, name).__module__ for name in stagesurv.__all__}
    assert set(dir(stagesurv)) >= {*homes, "__version__"}
    assert "imputation: " in pydoc.render_doc(stagesurv, renderer=pydoc.plaintext)


def test_the_default_seed_is_the_configs():
    assert Config.__struct_defaults__[0] == estimating.SEED


def test_importing_the_package_loads_no_library():
    code = "import stagesurv, sys; dir(stagesurv); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
