"""Compiling a document, where LaTeX is installed."""

import os
import shutil
import subprocess

import pytest


def compiled_log(folder, document, packages=()):
    search = ["kpsewhich", "article.cls", *(f"{name}.sty" for name in packages)]
    if not shutil.which("pdflatex") or subprocess.run(search, capture_output=True).returncode:
        needs = " and ".join(["needs pdflatex", *packages])
        assert not os.environ.get("MOCBOA_REQUIRE_LATEX"), needs
        pytest.skip(needs)
    (folder / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-2000:]
    return (folder / "paper.log").read_text(errors="replace")
