"""One table that holds several problems, cut into a table for each. They may differ in their columns."""

from collections import defaultdict
from typing import NamedTuple

from ..errors import InputError
from .front_columns import ColumnNames, plain_name
from .front_runs import label_kind
from .table_layout import HEADER_WITHIN, is_point, is_summary
from .text_numbers import is_number
from .text_table import Row, Table

PROBLEM_LABELS = ("problem", "instance")


class ProblemTables(NamedTuple):
    table: Table
    header: Row | None
    points: dict[str, list[Row]]  # by the problem's plain name
    others: list[Row]  # the header, comments and text

    def of(self, rows: list[Row], names: ColumnNames) -> Table:
        """The table of one problem's `rows`, without the columns that only other problems fill."""
        others = self.others
        if self.header:
            head = self.header.cells
            filled = {index for row in rows for index, cell in enumerate(row.cells) if cell}
            unused = {index for index, cell in enumerate(head) if index not in filled and names.is_name(cell)}
            if not any(names.is_name(head[index]) for index in filled if index < len(head)):
                unused = {index for index in unused if not names.is_objective(head[index])}  # empty runs

            def narrowed(row: Row) -> Row:
                return row._replace(cells=[cell for i, cell in enumerate(row.cells) if i not in unused])

            rows = [*map(narrowed, rows)]
            others = [narrowed(row) if row.cells == head else row for row in others]
        return self.table._replace(rows=sorted([*others, *rows], key=lambda row: row.line))


def split_by_problem(table: Table, columns: str | None) -> ProblemTables | None:
    """None if no column names the problem."""
    header, column = None, None
    for row in table.rows[:HEADER_WITHIN]:
        # MOEA Framework's "# Problem = ZDT1" is no header.
        if (found := _problem_column(row.cells)) is not None and len(row.cells) > 1 and "=" not in row.cells:
            header, column = row, found
    if columns is not None:
        given = [name.strip() for name in columns.split(",")]
        column = _problem_column(given)
        if column is not None and {"x", "f"} & set(given[:column]):
            raise InputError("in columns, problem must come before x and f")
    if column is None:
        return None
    points, others = defaultdict(list), []
    for above, row in zip([table.rows[0], *table.rows], table.rows, strict=False):
        is_text = row.is_comment or (sum(map(bool, row.cells)) == 1 and not is_point(row))
        if (
            is_text
            or is_summary(row, above)
            or (header and (row.line < header.line or row.cells == header.cells))
        ):
            others.append(row)
        elif column < len(row.cells) and row.cells[column]:
            points[row.cells[column]].append(row)
        elif any(map(is_number, row.cells)):
            raise InputError(f"line {row.line} has no problem")
        else:
            others.append(row)  # such as a row of units
    by_name: dict[str, list[Row]] = defaultdict(list)
    for name, rows in points.items():
        by_name[plain_name(name)] += rows
    return ProblemTables(table, None if columns else header, dict(by_name), others)


def _problem_column(cells: list[str]) -> int | None:
    kinds = [label_kind(cell) for cell in cells]
    return next((kinds.index(label) for label in PROBLEM_LABELS if label in kinds), None)
