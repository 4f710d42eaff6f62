"""A Sphinx extension that writes the references of commands and of Python names from the code."""

import inspect
import logging
import re
import warnings
from importlib import import_module
from pathlib import Path

from markdown_pages import write_page

from fbpick.cli.commands import COMMANDS, PANELS
from fbpick.cli.flags import options_of_command

PACKAGES = [
    "fbpick",
    "fbpick.nn",
    "tomography",
    "tomography.eikonal",
    "tomography.rays",
    "tomography.nn",
    "training",
    "training.datasets",
    "training.metrics",
    "training.transforms",
]
# What public functions return, with the members that are promised to users.
RETURNED = {
    "fbpick.modelling.result.Result": "interfaces",
    "tomography.models.grid.GridModel": (
        "positions, velocity_at, traveltimes, depth_to, to_deepwave, plot"
    ),
    "tomography.models.layered.LayeredModel": "",
    "tomography.models.reflector.ReflectorModel": "",
    "tomography.models.series.SeriesModel": "traveltime_deviations",
    "tomography.models.regular.WaveModel": "locations, positions",
    "tomography.rays.tables.Table": "",
    "fbpick.processing.imaging.Image": "flatness",
}
# The members to show, where they are not just those that the class itself defines.
MEMBERS = {
    "fbpick.Survey": "from_array, shot, rows",
    "tomography.nn.GridTraveltimes": "forward, velocity, to_model",
    "tomography.nn.LayeredTraveltimes": "forward, velocities, thicknesses",
}
GALLERY = [
    "records_to_depth",
    "own_network",
    "own_augmentation",
    "layers_under_adam",
    "picker_through_tomography",
    "waves_through_the_picker",
    "network_as_velocity_model",
    "new_method",
    "start_for_fwi",
]


def gallery_order(file):
    return GALLERY.index(Path(file).stem) if Path(file).stem in GALLERY else len(GALLERY)


def silence_logs(settings, file):
    """The libraries' progress notes would bury the build's own warnings."""
    import_module("lightning")
    warnings.filterwarnings("ignore", module="lightning")
    for name in ("fbpick", "tomography", "lightning.pytorch"):
        logging.getLogger(name).setLevel(logging.ERROR)


def escaped(text):
    """Plain text as Markdown, on one line."""
    text = re.sub(r"([\\*_|<\[$])", r"\\\1", " ".join(text.split()))
    return re.sub(r"(?<![\w-])--[a-z][a-z-]+", r"`\g<0>`", text)


def option_row(option, is_flag):
    names = [option.flag if is_flag else option.name.upper(), *["-o"] * (option.flag == "--output")]
    text = escaped(option.help)
    if option.default is True:
        names.append(option.flag.replace("--", "--no-"))
        text += " This is done by default."
    elif option.default is inspect.Parameter.empty:
        text += " It is required." * is_flag
    elif option.default is not False and option.default not in (None, ()):
        text += f" The default is `{option.default}`."
    return f"| {', '.join(f'`{name}`' for name in names[: 1 + is_flag])} | {text} |"


def command_page(name):
    arguments, flags = options_of_command(name)
    usage = " ".join(
        o.name.upper() if o.default is inspect.Parameter.empty else f"[{o.name.upper()}]"
        for o in arguments
    )
    groups = {"Arguments": arguments, "Options": []}
    for option in flags:
        groups.setdefault(option.group, []).append(option)
    lines = [f"# fbpick {name}", "", escaped(COMMANDS[name].summary), ""]
    lines += ["```text", f"fbpick {name} {usage} [OPTIONS]", "```", ""]
    lines += [f"In Python, this is {{py:func}}`fbpick.{name.replace('-', '_')}`."]
    for title, parameters in groups.items():
        if parameters:
            lines += ["", f"## {title}", "", "| Name | Meaning |", "| --- | --- |"]
            lines += [option_row(option, title != "Arguments") for option in parameters]
    return "\n".join(lines) + "\n"


def name_page(name, members=None):
    package, _, last = name.rpartition(".")
    value = getattr(import_module(package), last)
    kind = "class" if inspect.isclass(value) else "function" if callable(value) else "data"
    text = f"{last}\n{'=' * len(last)}\n\n.. currentmodule:: {package}\n\n"
    if kind == "data":
        return text + f".. py:data:: {last}\n   :value: {value!r}\n"
    # Users never call the constructors of what is returned to them.
    text += f".. auto{kind}:: {last}{'()' if name in RETURNED else ''}\n"
    if kind == "class" and members != "":
        text += f"   :members: {members or ''}\n"
    return text


def public_names(package):
    module = import_module(package)
    return [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]


def listing(title, names, heading):
    """A page with a table of some names, which are its subpages."""
    text = f"{title}\n{'=' * len(title)}\n\n{heading}\n\n.. currentmodule:: None\n\n"
    text += ".. autosummary::\n   :nosignatures:\n\n" + "".join(f"   ~{name}\n" for name in names)
    pages = "".join(f"   {name.rpartition('.')[2]} <{name}>\n" for name in names)
    return text + "\n.. toctree::\n   :hidden:\n\n" + pages


def write_pages(app):
    for name in COMMANDS:
        write_page(f"generated/commands/{name}.md", command_page(name))
    for package in PACKAGES:
        names = [f"{package}.{name}" for name in public_names(package) if name != "__version__"]
        described = listing(package, names, f".. automodule:: {package}")
        write_page(f"generated/api/{package}.rst", described)
        for name in names:
            write_page(f"generated/api/{name}.rst", name_page(name, MEMBERS.get(name)))
    heading = "The functions return objects of these classes. You do not need to import them."
    write_page("generated/api/results.rst", listing("Results and models", RETURNED, heading))
    for name, members in RETURNED.items():
        write_page(f"generated/api/{name}.rst", name_page(name, members))


def add_contents(app, name, source):
    """Link the generated pages from the two that introduce them."""
    if name == "commands":
        pages = []
        for title, commands in PANELS.items():
            source[0] += f"\n## {title}\n\n| Command | What it does |\n| --- | --- |\n"
            for word, command in commands.items():
                pages.append(f"generated/commands/{word}")
                source[0] += f"| [`{word}`]({pages[-1]}.md) | {escaped(command.summary)} |\n"
        source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(pages) + "\n```\n"
    elif name == "api":
        pages = [f"generated/api/{page}" for page in (*PACKAGES, "results")]
        source[0] += "\n```{toctree}\n:maxdepth: 1\n\n" + "\n".join(pages) + "\n```\n"


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_contents)
