"""MkDocs hooks, which make a site of pages that are written to be read in the repository."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, set_exclusions

ROOT = Path(__file__).parents[2]
SHOWN = (
    "README.md",
    "CHANGELOG.md",
    "docs/**/*.md",
    "docs/images/*",
    "docs/tools/*.css",
    "data/**/README.md",
    "examples/*.py",
    "models/*.toml",
)
EQUATION = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Lay the site out as the repository is, so that one link serves in both."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = (path.relative_to(ROOT) for pattern in SHOWN for path in sorted(ROOT.glob(pattern)))
    ours = [File(str(path), str(ROOT), config.site_dir, use_directory_urls=True) for path in paths]
    shown = Files([*theme, *ours])
    set_exclusions(shown, config)
    return shown


def on_page_markdown(markdown: str, **_: object) -> str:
    """Typeset each equation as MathML, which needs no script from another site."""
    return EQUATION.sub(
        lambda found: f'<div class="equation">{convert(found[1], display="block")}</div>', markdown
    )
