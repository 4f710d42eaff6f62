"""The public names, as `help`, mypy and a reader of their docstrings see them."""

import doctest
import inspect
import re
from importlib.resources import files
from operator import attrgetter

import lightning
import numpy as np
import pytest
import torch
from matplotlib import pyplot

import fbpick
import tomography
import training
from fbpick.cli.flags import options_of_command
from fbpick.config.options import parse_help
from tomography.models.grid import GridModel
from tomography.models.series import SeriesModel

PACKAGES = [
    fbpick,
    fbpick.nn,
    tomography,
    tomography.eikonal,
    tomography.rays,
    tomography.nn,
    training,
    training.datasets,
    training.metrics,
    training.transforms,
]
NAMES = {
    f"{package.__name__}.{name}": value
    for package in PACKAGES
    for name in package.__all__
    if callable(value := getattr(package, name)) and not name.endswith("Error")
}
METHODS = {
    fbpick.Radon: "linear parabolic forward adjoint sparse",
    fbpick.Survey: "from_array",
    fbpick.nn.UNet: "from_pretrained",
    tomography.nn.GridTraveltimes: "to_model",
    training.PanelDataset: "sample",
    GridModel: "velocity_at traveltimes to_deepwave plot",
    SeriesModel: "traveltime_deviations",
}
NAMES |= {
    f"{cls.__name__}.{n}": attrgetter(n)(cls) for cls in METHODS for n in METHODS[cls].split()
}


@pytest.mark.parametrize("package", PACKAGES, ids=attrgetter("__name__"))
def test_dir_lists_every_name_and_a_misspelt_one_is_an_error(package):
    assert set(package.__all__) <= set(dir(package))
    assert not hasattr(package, "invret")


@pytest.mark.parametrize("package", ["fbpick", "tomography", "training"])
def test_each_package_says_that_it_is_typed(package):
    assert files(package).joinpath("py.typed").is_file()


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_is_named_typed_and_explained(name):
    value = NAMES[name]
    parameters = [p for p in inspect.signature(value).parameters.values() if p.name != "self"]
    assert all(p.kind is not p.VAR_KEYWORD and p.annotation is not p.empty for p in parameters)
    explained = [option.name for option in parse_help(value.__doc__) if option.kind and option.help]
    assert explained == [p.name for p in parameters]
    if not inspect.isclass(value) and inspect.signature(value).return_annotation not in (
        None,
        "None",
    ):
        assert re.search(r"Returns\n *-------", value.__doc__)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "fbpick.review"])
def test_the_example_in_each_docstring_runs(name, among_examples):
    names = {"np": np, "transforms": training.transforms}
    names |= {
        module.__name__: module for module in (fbpick, lightning, tomography, torch, training)
    }
    if "transforms" in name:
        names["sample"] = training.PanelDataset(["line-7/"]).sample(0)
    example = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, names, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed


def test_a_misspelt_keyword_is_refused_before_any_work():
    with pytest.raises(TypeError, match="invert.*'smothing'; did you mean 'smoothing'"):
        fbpick.invert("no such file.csv", smothing=3)


def test_a_flag_has_the_default_and_the_help_of_its_keyword(cli):
    arguments, flags = options_of_command("migrate")
    parameters = inspect.signature(fbpick.migrate).parameters
    assert {option.name for option in arguments + flags} == set(parameters)
    shown = " ".join(cli("migrate", "--help")[1].replace("│", "").split())
    assert "--max-angle NUMBER The greatest angle of a ray" in shown
    assert f"in degrees. [default: {parameters['max_angle'].default}]" in shown
    assert "--gain --no-gain Apply automatic gain control" in shown


def test_a_flags_help_names_other_options_by_their_flags():
    flags = {flag.name: flag for flag in options_of_command("run")[1]}
    assert "--band-pass" in flags["zero_phase"].help
    assert "--" not in flags["delays"].help
