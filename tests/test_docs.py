import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest
from typer.main import get_command

import fbpick
from fbpick.cli.main import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "fbpick/nn/MODEL_CARD.md"]
EXAMPLE = re.compile(r"```(sh|python)\n(.*?)```", re.DOTALL)
COMMANDS = get_command(build_app()).commands


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_the_examples_run(page, among_examples, monkeypatch, cli):
    from training import train

    monkeypatch.setattr(train, "FINE_TUNING", replace(train.FINE_TUNING, steps=2))
    names = {}
    for language, block in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(block, names)
        for program, *words in (
            shlex.split(line, True) for line in block.splitlines() if language == "sh"
        ):
            # These two wait for a person or a cluster, and have their own tests.
            if program == "fbpick" and {"review", "--scheduler"} & set(words):
                COMMANDS[words[0]].make_context(words[0], words[1:])
            elif program == "fbpick":
                code, _, message = cli(*words)
                assert code == 0, message


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text()):
            target = page.parent / path
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"


def test_every_option_named_exists():
    options = (option for command in COMMANDS.values() for option in command.params)
    known = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    named = {flag for page in PAGES for flag in re.findall(r"--[a-z][a-z-]+", page.read_text())}
    assert named - known <= {"--logdir", "--help", "--alone", "--nworkers", "--nthreads"}


def test_every_command_is_a_function_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    for name in COMMANDS:
        assert callable(getattr(fbpick, name.replace("-", "_")))
        assert re.search(f"(fbpick |`){name}\\b", manual), name
