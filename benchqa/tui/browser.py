"""A list of pages and plots beside the chosen one. A large screen shows several at once."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Grid, Horizontal, Vertical
from textual.widget import Widget
from textual.widgets import OptionList

from benchqa.tui.chart import Chart, Figure
from benchqa.tui.text import plain

_CHART_COLUMNS, _CHART_ROWS = 52, 14
"""The least room in which a second chart is worth having."""
_ROWS_FOR_A_PAGE_TOO = 32


class Contents(OptionList):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "read(-1)", "Read values", show=False),
        Binding("right", "read(1)", "Read values", show=False),
    ]

    def action_read(self, columns: int) -> None:
        self.query_ancestor(Browser).move_cursor(columns)


class Browser(Horizontal):
    def __init__(self, pages: Mapping[str, Widget]) -> None:
        """On a tall screen, the first page stays above the plots."""
        super().__init__()
        self._all_pages = dict(pages)
        self._pages: dict[str, Widget] = {}
        self.figures: Sequence[Figure] = ()
        self.contents = Contents(compact=True)
        self._charts = [Chart() for _ in range(4)]
        self._grid = Grid(*self._charts)

    def compose(self) -> ComposeResult:
        yield self.contents
        yield Vertical(*(page.add_class("page") for page in self._all_pages.values()), self._grid)

    def on_mount(self) -> None:
        self._arrange()

    @property
    def chosen(self) -> str | None:
        place = self.contents.highlighted
        return None if place is None else self._names()[place]

    def show(self, figures: Sequence[Figure], first: str | None = None, without: Sequence[str] = ()) -> None:
        """Open at the page or figure named `first`, else at the one that was open, else at the top."""
        wanted = (first, self.chosen)
        self.figures = figures
        self._pages = {name: page for name, page in self._all_pages.items() if name not in without}
        entries = [plain(f" {name}", "bold") for name in self._pages]
        entries += [plain(f"×{f.name}", "$text-error") if f.failed else plain(f" {f.name}") for f in figures]
        self.contents.set_options(entries)
        names = self._names()
        self.contents.highlighted = next((names.index(n) for n in wanted if n in names), 0 if names else None)
        self._arrange()

    def turn(self, step: int) -> None:
        if self.contents.highlighted is not None:
            self.contents.highlighted = (self.contents.highlighted + step) % self.contents.option_count

    def move_cursor(self, columns: int) -> None:
        for chart in self._charts:
            chart.move_cursor(columns)

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        event.stop()
        self._arrange()

    def on_resize(self) -> None:
        self._arrange()

    def _names(self) -> list[str]:
        return [*self._pages, *(figure.name for figure in self.figures)]

    def _arrange(self) -> None:
        place, pages, (width, height) = self.contents.highlighted or 0, list(self._pages.values()), self.size
        top = next(iter(self._all_pages.values()))
        plots = place >= len(pages)
        shared = (
            bool(self.figures) and top in pages and height >= _ROWS_FOR_A_PAGE_TOO and (plots or not place)
        )
        for page in self._all_pages.values():
            page.display = page is top if shared else not plots and page is pages[place]
        top.set_class(shared, "-shared")
        self._grid.display = plots or shared
        across = 2 if width - self.contents.outer_size.width >= 2 * _CHART_COLUMNS else 1
        down = 2 if height * (0.7 if shared else 1) >= 2 * _CHART_ROWS and len(self.figures) > across else 1
        self._grid.styles.grid_size_columns, self._grid.styles.grid_size_rows = across, down
        chosen, together = place - len(pages), across * down
        for offset, chart in enumerate(self._charts):
            index = max(chosen, 0) // together * together + offset
            chart.display = offset < together and index < len(self.figures)
            chart.show(self.figures[index] if chart.display else None)
            chart.set_class(index == chosen and together > 1, "-chosen")
