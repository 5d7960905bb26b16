"""What the figures have in common: colours, labels and layout."""

import math
from html import escape
from typing import NamedTuple

BLUE = "#1f6fb4"
PALE_BLUE = "rgba(31,111,180,0.2)"
GREY = "#444444"
ORANGE = "#e07b00"
THIN_GREY_LINE = {"color": GREY, "width": 1}
TEMPLATE = "plotly_white"
HEADROOM = 0.05  # Of an axis's range, left free at each end.


class Grid(NamedTuple):
    """Of panels, which fill it row by row."""

    rows: int
    columns: int

    @classmethod
    def of(cls, panels: int, most_columns: int) -> "Grid":
        columns = min(panels, most_columns)
        return cls(math.ceil(panels / columns), columns)

    def place(self, panel: int) -> dict[str, int]:
        """Plotly's keywords for a panel. It counts rows and columns from 1."""
        row, column = divmod(panel, self.columns)
        return {"row": row + 1, "col": column + 1}


def margins(top: int) -> dict[str, int]:
    return {"l": 60, "r": 10, "t": top, "b": 50}


def plain(text: object) -> str:
    """Escapes a label, since Plotly reads a little HTML in every one."""
    return escape(str(text), quote=False)
