import ast
import shutil
import subprocess
import sys
from pathlib import Path

import made_up
import pytest

import fbpick
from tomography.methods.registry import NAMES

ROOT = Path(__file__).parents[3]
TABLE = made_up.in_gradient(made_up.line(24))
NEW_METHOD = """
from dataclasses import dataclass, replace

from tomography.methods.base import Method
from tomography.methods.grid.method import invert_grid
from tomography.methods.grid.settings import GridSettings


@dataclass(frozen=True, kw_only=True)
class HurriedSettings(GridSettings):
    '''Parameters
    ----------
    haste : float
        Divides the times.
    '''

    haste: float = 1.0


def invert(data, settings, progress, start):
    return invert_grid(replace(data, observed=data.observed / settings.haste), settings)


METHOD = Method(name="hurried", purpose="a test", settings=HurriedSettings, function=invert)
"""


@pytest.mark.slow
def test_a_new_method_is_a_folder_and_one_line(tmp_path):
    methods = shutil.copytree(ROOT / "tomography", tmp_path / "tomography") / "methods"
    (methods / "hurried").mkdir()
    (methods / "hurried/__init__.py").write_text(NEW_METHOD)
    registry = methods / "registry.py"
    registry.write_text(registry.read_text().replace("NAMES = (", 'NAMES = ("hurried", '))
    TABLE.to_csv(tmp_path / "picks.csv")

    def command(*words):
        program = [sys.executable, "-m", "fbpick", "invert", *words]
        return subprocess.run(program, cwd=tmp_path, capture_output=True, text=True)

    assert "For hurried: Divides" in command("--help").stdout
    command("picks.csv", "-o", "out", "--method", "hurried", "--haste", "2")
    assert fbpick.read_model(tmp_path / "out").velocity_at([23, 0, -5]) == pytest.approx(1400, 0.05)


def test_no_code_outside_the_methods_compares_with_a_methods_name():
    files = [
        p
        for package in ("fbpick", "tomography", "training")
        for p in (ROOT / package).rglob("*.py")
    ]
    comparisons = [
        (path.name, ast.unparse(node))
        for path in files
        if "methods" not in path.parts
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Compare)
        and any(getattr(part, "value", None) in NAMES for part in ast.walk(node))
    ]
    # A device, a rule for the smoothing and a migration's tables share names with methods.
    assert {text for _, text in comparisons} == {
        "name == 'auto'",
        "rule == 'auto'",
        "self.tables == 'series'",
    }


@pytest.mark.parametrize("method", ["layers", "series"])
def test_a_method_for_lines_refuses_an_area(method):
    stations = [[x, y, 0] for x in range(0, 40, 10) for y in range(0, 40, 10)]
    with pytest.raises(fbpick.InputError, match=f"{method} works along a line"):
        fbpick.invert(made_up.in_gradient(made_up.pairs(stations[::5], stations)), method=method)


def test_another_methods_setting_may_be_given_at_its_default_only():
    assert fbpick.invert(TABLE, strip=False, layers=None).summary["settings"]["strip"] is False
    with pytest.raises(fbpick.InputError, match="strip can be used only with the method layers"):
        fbpick.invert(TABLE, strip=True)
