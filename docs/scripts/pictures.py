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

import matplotlib.pyplot as plt
import numpy as np
import pypdfium2
from PIL import Image

import mocboa_jax as mj

ROOT = Path(__file__).parents[2]
TUTORIALS = ("designing.md", "simulator.md", "comparing.md")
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


def draw_terms(text):
    f = np.array([[1, 7], [2, 4], [4, 2.5], [7, 1], [4, 6], [6, 4.5], [8, 3], [7, 7]])
    reference = [9, 8]
    front = f[np.asarray(mj.non_dominated_sort(f)) == 0]
    volume = mj.hypervolume(front, reference)
    figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
    steps = np.vstack([front, [reference[0], front[-1, 1]]])
    axes.fill_between(*steps.T, reference[1], step="post", alpha=0.15, label=f"hypervolume: {volume:g}")
    axes.plot(*f.T, "o", color="grey", label="dominated")
    axes.plot(*front.T, "o", color="tab:blue", markersize=8, label="front")
    axes.plot(*reference, "kx", label="reference point")
    for letter, point in zip("ABCDEFGH", f, strict=True):
        axes.annotate(letter, point, (6, 5), textcoords="offset points")
    axes.set(xlabel="first objective", ylabel="second objective", xlim=(0, 9.5), ylim=(-1, 8.5))
    axes.legend(loc="lower left")
    figure.savefig("terms.png")
    return text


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
    refresh(ROOT / "README.md", run_readme, widest=540)  # pixels
    refresh(ROOT / "docs" / "terms.md", draw_terms)
    for tutorial in TUTORIALS:
        refresh(ROOT / "docs" / tutorial, run_tutorial)
