import re
from pathlib import Path

import made_up
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "fbpick/picking/MODEL_CARD.md"]


@pytest.mark.parametrize("name", ["solver.md", "inversion.md"])
def test_the_examples_run(name):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {"picks": made_up.in_layers(made_up.line(), [600, 2400], [7.0])})


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text()):
            target = page.parent / path
            assert target.exists(), f"{page.name}: {path}"
            assert not anchor or "# " + anchor.replace("-", " ") in target.read_text().lower()


def test_every_option_named_exists():
    from typer.main import get_command

    from fbpick.cli.main import app

    commands = get_command(app).commands.values()
    known = {flag for c in commands for p in c.params for flag in (*p.opts, *p.secondary_opts)}
    named = {flag for page in PAGES for flag in re.findall(r"--[a-z][a-z-]+", page.read_text())}
    assert named - known <= {"--logdir", "--help", "--alone"}
