"""MkDocs's hook. The site has the repository's own layout, so that one link works in both."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import trek

ROOT = Path(__file__).parents[1]
PUBLISHED = (
    "README.md",
    "LICENSE",
    "CITATION.cff",
    "docs/*.md",
    "results/*.md",
    "results/*.csv",
    "results/recorded/authors/*",
    "paper_figures/**/*.*",
)
FIRST = ("fit", "read", "Curves", "Model")  # on the page of docstrings
STYLE = ".wy-table-responsive table td, .wy-table-responsive table th { white-space: normal; }"  # wrap, and hide none


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The theme's files, those that are published, and a page of every docstring."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = sorted(path.relative_to(ROOT).as_posix() for pattern in PUBLISHED for path in ROOT.glob(pattern))
    own = [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    made = {"docs/api.md": _docstrings(), "tables.css": STYLE}
    return Files([*theme, *own, *(File.generated(config, path, content=text) for path, text in made.items())])


def _docstrings() -> str:
    plots = [getattr(trek.plot, name) for name in trek.plot.__all__]
    sections = {
        "trek": [getattr(trek, name) for name in dict.fromkeys([*FIRST, *trek.__all__])],
        "trek.plot": filter(callable, plots),
        "trek.sklearn": [trek.sklearn.FPCA],
    }
    lines = ["# Every name"]
    for module, members in sections.items():
        lines.append(f"## {module}")
        lines += [f"::: {each.__module__}.{each.__name__}\n    options: {{heading_level: 3}}" for each in members]
    return "\n\n".join(lines)
