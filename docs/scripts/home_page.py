"""A MkDocs hook that makes the README the site's first page."""

import re
from pathlib import Path

from mkdocs.structure.files import File

README = Path(__file__).parents[2] / "README.md"


def on_files(files, config):
    text = README.read_text(encoding="utf-8")
    text = re.sub(r"\[([^\]]+)\]\((?!docs/|https?:|#)[^)]+\)", r"\1", text)  # those files are not in the site
    files.append(File.generated(config, "index.md", content=text.replace("](docs/", "](")))
    return files
