"""MkDocs hooks, so that docs/ can stay plain Markdown that reads well as files.

They add the pages that are drawn from the docstrings, and bring in whatever a page links to outside
docs/. So that the site needs no server or network, they also turn LaTeX into MathML and let the
search start from a file. They let it find a flag, too.
"""

import html
import json
import os
import re
from importlib import import_module
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
PACKAGES = ("meanrev", "meanrev.feeds", "meanrev.strategies", "meanrev.analyzers")
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)
# The search takes a leading dash to mean "without", so a flag would find nothing. Ask instead for
# its words, and for the name of its setting.
FIND_FLAGS = r"""
Worker = class extends Worker {
  postMessage(message) {
    const words = (_, flag) => `${flag.replaceAll("-", " ")} ${flag.replaceAll("-", "_")}`;
    if (typeof message.data === "string")
      message = { ...message, data: message.data.replace(/--([\w-]+)/g, words) };
    super.postMessage(message);
  }
};
"""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for package in PACKAGES:
        files.append(File.generated(config, f"api/{package}.md", content=api_page(package)))
    for page in list(files.documentation_pages()):
        page.content_string = relinked(page.content_string, DOCS / page.src_uri, files, config)
    return files


def on_page_content(content: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def mathml(found: re.Match[str]) -> str:
        tag, latex = found.groups()
        formula = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        return f'<{tag} class="formula">{formula}</{tag}>'

    return FORMULA.sub(mathml, content)


def on_post_build(config: MkDocsConfig) -> None:
    """A page that is opened as a file may start a worker only from a blob, so supply one."""
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    blob = f"URL.createObjectURL(new Blob([{json.dumps(worker.read_text('utf-8'))}]))"
    (site / config.extra["polyfills"][0]).write_text(
        'if (location.protocol === "file:")\n'
        f"  Worker = class extends Worker {{ constructor() {{ super({blob}); }} }};\n" + FIND_FLAGS,
        encoding="utf-8",
    )


def api_page(package: str) -> str:
    names = sorted(import_module(package).__all__, key=lambda name: (name[0].isupper(), name))
    return "\n\n".join([f"# {package}", *(f"::: {package}.{name}" for name in names)])


def address(path: Path) -> str:
    """Where a file or folder of the repository is in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    if path == ROOT / "README.md":
        return "overview.md"
    shown = f"repository/{path.relative_to(ROOT).as_posix()}"
    return f"{shown}.md" if path.is_dir() or path.suffix == ".py" else shown


def relinked(markdown: str, source: Path, files: Files, config: MkDocsConfig) -> str:
    """Point a page's links into the site. A dead one is left for the strict build to refuse."""

    def moved(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if not (target.exists() and target.is_relative_to(ROOT)):
            return link[0]
        if not files.get_file_from_path(address(target)) and not target.is_relative_to(DOCS):
            bring_in(target, files, config)
        return Path(os.path.relpath(address(target), Path(address(source)).parent)).as_posix()

    return LINK.sub(moved, markdown)


def bring_in(path: Path, files: Files, config: MkDocsConfig) -> None:
    """Add a folder as a list, a script as a listing, and any other file as it is."""
    file = File.generated(
        config, address(path), content=path.name, inclusion=InclusionLevel.NOT_IN_NAV
    )
    files.append(file)  # before its own links are followed, since they may lead back to it
    if path.is_dir():
        names = sorted(one.name for one in path.glob("[!._]*"))
        listed = "\n".join(f"- [{name}]({path.name}/{name})" for name in names)
        file.content_string = relinked(f"# {path.name}/\n\n{listed}", path, files, config)
    elif path.suffix == ".py":
        file.content_string = f"# {path.name}\n\n````python\n{path.read_text('utf-8')}````"
    elif path.suffix == ".md":
        file.content_string = relinked(path.read_text("utf-8"), path, files, config)
    else:
        file.content_bytes = path.read_bytes()
