"""A Sphinx extension that builds the site from plain Markdown, as the repository shows it.

The pages hold no directives. The site's contents come from the tables of links in each index page,
and links to files outside docs/ are turned to the pages that are made from those files.
"""

import posixpath
import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

ROOT = Path(__file__).resolve().parents[2]
# Pages that live elsewhere in the repository, and their names in the site.
COPIED = {
    "CHANGELOG.md": "generated/changelog",
    "CONTRIBUTING.md": "generated/contributing",
    "fbpick/nn/MODEL_CARD.md": "generated/model-card",
}
LINK = re.compile(r"(?<=\]\()([^)#:]+)(?=[)#])")
ROW = re.compile(r"^\| \[(.+?)\]\((.+?)\.(?:md|rst)\)", re.MULTILINE)


def write_page(name, text):
    """Write a generated page, unless it is unchanged, so that Sphinx need not read it again."""
    path = ROOT / "docs" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.write_text(text, encoding="utf-8")


def in_site(path):
    """The page under docs/ that shows a file of the repository."""
    if path in COPIED:
        return f"docs/{COPIED[path]}.md"
    if path.split("/")[0] == "examples":
        return f"docs/generated/gallery/{Path(path).stem if '/' in path else 'index'}.rst"
    return path


def copy_pages(app):
    for path, name in COPIED.items():
        write_page(f"{name}.md", (ROOT / path).read_text(encoding="utf-8"))


def adapt_page(app, name, source):
    if app.env.doc2path(name).suffix != ".md":
        return
    origin = next((path for path in COPIED if COPIED[path] == name), f"docs/{name}")

    def relink(match):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(origin), match[1]))
        return posixpath.relpath(in_site(target), posixpath.dirname(f"docs/{name}"))

    source[0] = LINK.sub(relink, source[0])
    if posixpath.basename(name) == "index":
        for section in re.split(r"^(?=## )", source[0], flags=re.MULTILINE):
            if rows := ROW.findall(section):
                heading = re.match(r"## (.*)", section)
                lines = [":hidden:", *([f":caption: {heading[1]}"] if heading else []), ""]
                lines += [f"{title} <{page}>" for title, page in rows]
                source[0] += "\n```{toctree}\n" + "\n".join(lines) + "\n```\n"


def mathml(node, display):
    """The converter leaves no space round names such as sin, and treats bars as operators."""
    text = convert(node.astext(), display=display)
    text = re.sub(r"<mi>([a-z]{2,})</mi>", r'<mo lspace="0.15em" rspace="0.15em">\1</mo>', text)
    bar = r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>'
    return re.sub(r'<mo(?: stretchy="false")?>(&#x0007C;|&#x02016;)</mo>', bar, text)


def inline_math(writer, node):
    writer.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def block_math(writer, node):
    writer.body.append(f'<div class="math-block">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.connect("builder-inited", copy_pages)
    app.connect("source-read", adapt_page)
    # Browsers draw MathML by themselves. Sphinx's default would load MathJax from the network.
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
