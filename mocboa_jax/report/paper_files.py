"""The files that go into a paper as they are: the comparison, its caption and the method."""

from collections.abc import Iterator

from ..studies.statistics_of_study import StudyStatistics
from .assets import Assets
from .comparison import column_order, comparison_table
from .markup import Table, as_html, as_markdown, latex_text, markdown_text
from .sheets import as_csv
from .tabular import as_tabular, fits
from .wording import MINUS


def write_comparison(study: StudyStatistics, assets: Assets) -> Iterator[str]:
    """Yields the HTML of each part. CSV and Markdown have no margins, and hold the whole table."""
    whole = comparison_table(study, "comparison", column_order(study))
    rows = [[cell.replace(MINUS, "-") for cell in row] for group in whole.groups for row in group]
    assets.write("tables/comparison.csv", as_csv([whole.header, *rows]))
    assets.write("tables/comparison.md", as_markdown(whole))
    for part in _parts(study):
        assets.write(f"tables/{part.name}.tex", as_tabular(part))
        assets.write(f"tables/{part.name}-caption.tex", latex_text(part.caption) + "%\n")
        yield as_html(part)


def write_method(paragraphs: list[str], assets: Assets) -> None:
    assets.write("tables/method.tex", "\n\n".join(latex_text(words, 30) for words in paragraphs) + "\n")
    assets.write("tables/method.md", "\n\n".join(map(markdown_text, paragraphs)) + "\n")


def _parts(study: StudyStatistics) -> list[Table]:
    """As few tables of equal size as fit the page. Each ends with the variant compared with."""
    *others, reference = column_order(study)
    for most in range(min(len(others), 12), 0, -1):
        count = -(-len(others) // most)
        ends = [-(-len(others) * part // count) for part in range(count + 1)]
        parts = []
        for number in range(1, count + 1):
            name = "comparison" if number == 1 else f"comparison-part{number}"
            parts.append(comparison_table(study, name, [*others[ends[number - 1] : ends[number]], reference]))
            if not fits(parts[-1]) and most > 1:
                break
        else:
            return parts if count == 1 else [_numbered(part, n, count) for n, part in enumerate(parts, 1)]
    return [comparison_table(study, "comparison", [reference])]


def _numbered(part: Table, number: int, count: int) -> Table:
    return part._replace(
        caption=f"{part.caption} Part {number} of {count}; bold marks the best of all parts."
    )
