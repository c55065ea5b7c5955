"""The files beside the page. Each table or figure is written once, and comes back as HTML."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages

from ..files import replacing
from ..results.plots.style import Picture
from ..studies.statistics import StudyStatistics
from .markup import (
    MINUS,
    Table,
    as_html,
    as_latex,
    as_markdown,
    as_tabular,
    fits,
    latex_text,
    markdown_text,
    text,
)
from .sheets import as_csv
from .tables import column_order, comparison_table

_LISTING = ".written"
_OWN_FILE = re.compile(r"(tables|figures)/[a-z0-9-]+\.(csv|md|tex|pdf)")
_PROBLEMS = "figures/problems.pdf"
_UNDATED = {"CreationDate": None}
_PIXELS_AN_INCH = 120


class Assets:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._written: list[str] = []
        self._stems: Counter[str] = Counter()
        self._problems_pdf = io.BytesIO()
        self._problem_pages = PdfPages(self._problems_pdf, metadata=_UNDATED)

    def stem(self, *words: str) -> str:
        """A file name made of `words` that is safe on any system, and has not been given before."""
        stem = "-".join(re.findall(r"[a-z0-9]+", " ".join(words).lower()))[:70].rstrip("-")
        self._stems[stem] += 1
        return stem if self._stems[stem] == 1 else f"{stem}--{self._stems[stem]}"

    def write(self, name: str, content: str | bytes) -> Path:
        path = self._folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
        self._written.append(name)
        return path

    def table(self, table: Table) -> str:
        self.write(f"tables/{table.name}.tex", as_latex(table))
        self.write(f"tables/{table.name}.md", as_markdown(table))
        return as_html(table)

    def figure(self, stem: str, picture: Picture) -> str:
        pdf = io.BytesIO()
        picture.figure.savefig(pdf, format="pdf", metadata=_UNDATED)
        self.write(f"figures/{stem}.pdf", pdf.getvalue())
        self.write(f"figures/{stem}-caption.tex", latex_text(picture.caption) + "%\n")
        return _as_html(picture, f"figures/{stem}.pdf")

    def problem_figure(self, picture: Picture) -> str:
        """Add a page to the one PDF of all problems: embedding the font costs more than drawing a page."""
        self._problem_pages.savefig(picture.figure)
        return _as_html(picture, f"{_PROBLEMS}, page {self._problem_pages.get_pagecount()}")

    def finish(self) -> None:
        """Write the PDF of all problems, and delete an earlier report's stale files. A user's own stay."""
        if self._problem_pages.get_pagecount():
            self._problem_pages.close()
            self.write(_PROBLEMS, self._problems_pdf.getvalue())
        listing = self._folder / _LISTING
        earlier = listing.read_text(encoding="ascii", errors="replace").split() if listing.exists() else []
        for name in set(earlier) - set(self._written):
            if _OWN_FILE.fullmatch(name):
                (self._folder / name).unlink(missing_ok=True)
        self.write(_LISTING, "\n".join(self._written))


def _as_html(picture: Picture, place: str) -> str:
    svg = io.StringIO()
    picture.figure.savefig(svg, format="svg", metadata={"Date": None})
    source = re.sub("[%#&']", lambda letter: f"%{ord(letter[0]):02X}", _compact(svg.getvalue()))
    width, height = (round(inches * _PIXELS_AN_INCH) for inches in picture.figure.get_size_inches())
    # As an image, a drawing shares no ids with the page.
    return (
        f'<figure><img width="{width}" height="{height}" alt="{text(picture.caption)}" '
        f"src='data:image/svg+xml;charset=utf-8,{source}'>"
        f"<figcaption>{text(picture.caption)} <code>{place}</code></figcaption></figure>\n"
    )


def _compact(svg: str) -> str:
    """The same drawing in half the bytes: each style is stated once, and coordinates to two decimals."""
    classes: dict[str, int] = {}

    def shorter(tag: re.Match[str]) -> str:
        styled = re.sub(
            r'style="([^"]*)"', lambda style: f'class="s{classes.setdefault(style[1], len(classes))}"', tag[0]
        )
        return re.sub(r"(?<=\.\d\d)\d+", "", styled).replace("xlink:href", "href")

    svg = re.sub(r"\s*\n\s*", " ", svg[svg.index("<svg") : svg.rindex("</svg>")])
    svg = re.sub(r"<(?:path|use) [^>]*>", shorter, svg)
    return f"{svg}<style>{''.join(f'.s{index}{{{style}}}' for style, index in classes.items())}</style></svg>"


def write_comparison(study: StudyStatistics, assets: Assets) -> Iterator[str]:
    """Write the comparison table, and yield the HTML of each part. CSV and Markdown hold it whole."""
    stem = "feasible-runs" if study.feasible_only else "comparison"
    whole = comparison_table(study, stem, column_order(study))
    rows = [[cell.replace(MINUS, "-") for cell in row] for group in whole.groups for row in group]
    assets.write(f"tables/{stem}.csv", as_csv([whole.header, *rows]))
    assets.write(f"tables/{stem}.md", as_markdown(whole))
    for part in _parts(study, stem):
        assets.write(f"tables/{part.name}.tex", as_tabular(part))
        assets.write(f"tables/{part.name}-caption.tex", latex_text(part.caption) + "%\n")
        yield as_html(part)


def write_method(paragraphs: list[str], assets: Assets) -> None:
    assets.write("tables/method.tex", "\n\n".join(latex_text(words, 30) for words in paragraphs) + "\n")
    assets.write("tables/method.md", "\n\n".join(map(markdown_text, paragraphs)) + "\n")


def _parts(study: StudyStatistics, stem: str) -> list[Table]:
    """Split the comparison into the fewest equal parts that fit a page. Each ends with the reference."""
    *others, reference = column_order(study)
    for most in range(min(len(others), 12), 0, -1):
        count = -(-len(others) // most)
        ends = [-(-len(others) * part // count) for part in range(count + 1)]
        parts = []
        for number in range(1, count + 1):
            name = stem if number == 1 else f"{stem}-part{number}"
            parts.append(comparison_table(study, name, [*others[ends[number - 1] : ends[number]], reference]))
            if not fits(parts[-1]) and most > 1:
                break
        else:
            return parts if count == 1 else [_numbered(part, n, count) for n, part in enumerate(parts, 1)]
    return [comparison_table(study, stem, [reference])]


def _numbered(part: Table, number: int, count: int) -> Table:
    return part._replace(
        caption=f"{part.caption} Part {number} of {count}; bold marks the best of all parts."
    )
