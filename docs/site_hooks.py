"""For MkDocs: lay the site out as the repository is, so that one link serves both."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
PAGES = (
    "README.md",
    "LICENSE",
    "docs/*.md",
    "vignettes/*.md",
    "*/images/*",
    "benchmarks/results/*",
)


def on_files(files, config):
    for file in [each for each in files if each.src_dir == config.docs_dir]:
        files.remove(file)
    for path in sorted(path for pattern in PAGES for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown, **_):
    """Drop the options that vignettes/execute.py reads from a fence's first line."""
    return re.sub(r"^(```\w+) .*$", r"\1", markdown, flags=re.MULTILINE)
