"""Run the README's first command and the tutorials, and put their pictures and printed output in the manual.

A `text` block under the comment `<!-- printed -->` gets what the code before it prints, and so do the
lines between `<!-- printed Markdown -->` and `<!-- end -->`. A picture `images/NAME.png` is the file
NAME.png or NAME.pdf that the code has written.
"""

import contextlib
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pypdfium2
from PIL import Image

ROOT = Path(__file__).parents[2]
TUTORIALS = ("designing.md", "simulator.md", "comparing.md", "terms.md")
BLOCK = re.compile(
    r"^```python\n(.*?)^```|^<!-- printed -->\n```text\n.*?^```|^<!-- printed (Markdown) -->.*?<!-- end -->",
    re.MULTILINE | re.DOTALL,
)


def printed_block(output):
    return "<!-- printed -->\n```text\n" + output.lstrip("\n").rstrip() + "\n```"


def run_readme(text):
    words = re.search(r"&& mocboa (run .*)", text)[1].split()
    output = subprocess.check_output([Path(sys.executable).with_name("mocboa"), *words], text=True)
    return BLOCK.sub(lambda block: block[0] if block[1] else printed_block(output), text)


def run_tutorial(text):
    names, output = {"__name__": "__main__"}, ""

    def visit(block):
        nonlocal output
        if block[2]:
            return f"<!-- printed Markdown -->\n\n{output.strip()}\n\n<!-- end -->"
        if block[1] is None:
            return printed_block(output)
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(block[1], names)
        output = stream.getvalue()
        return block[0]

    return BLOCK.sub(visit, text)


def keep_picture(name, widest):
    (source,) = (path for path in Path().rglob(f"{name}.*") if path.suffix in (".png", ".pdf"))
    is_pdf = source.suffix == ".pdf"
    picture = pypdfium2.PdfDocument(source)[0].render(scale=2).to_pil() if is_pdf else Image.open(source)
    picture = picture.convert("RGB")
    picture.thumbnail((widest, 2 * widest), Image.Resampling.LANCZOS)
    small = picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)


def refresh(page, run, widest=720):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = run(page.read_text(encoding="utf-8"))
        for name in re.findall(r"images/([\w-]+)\.png\)", text):
            keep_picture(name, widest)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    refresh(ROOT / "README.md", run_readme, widest=540)  # pixels, so that it fits the first screen
    for tutorial in TUTORIALS:
        refresh(ROOT / "docs" / tutorial, run_tutorial)
