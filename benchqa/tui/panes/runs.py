"""The stored runs, a screenful at a time, and each in full."""

import asyncio
from typing import ClassVar, cast

from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.widgets import DataTable, Input, Select, Static

from benchqa.errors import InputError
from benchqa.record import Run, Verdict
from benchqa.store import Cursor, RunFilter, RunSummary
from benchqa.tui import run_actions
from benchqa.tui.pane import PERIODS, Pane, flow, start_of
from benchqa.tui.panes.compare import ComparePane
from benchqa.tui.result import WIDE_COLUMNS, Result, Table
from benchqa.tui.text import cell, plain, remarks, verdict_badge
from benchqa.tui.widgets import ScanInput, button, choice, refill

_VERDICTS = {
    "": "Any verdict",
    "pass": "Pass",
    "fail": "Fail",
    "invalid": "Retest",
    "error": "Error",
    "unjudged": "Not judged",
    "golden": "Golden",
}
_TYPING_PAUSE_S = 0.15
_IN_LIST, _IN_DETAIL = ("tick", "rank", "move"), ("back", "listen", "notes", "certificate", "golden")


class RunsPane(Pane):
    TITLE, KEY = "Runs", "F5"
    GUIDE: ClassVar[dict[str, str]] = {
        "Type": "Search names, labels and notes. Enter opens a run.",
        "Ctrl+T": "Tick a run. Ctrl+R ranks the ticked runs.",
        "Ctrl+L": "Listen to the capture, at a safe level.",
        "Ctrl+N": "Notes, and the defect found in the unit.",
        "Ctrl+S": "Write the run's certificate.",
    }
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape", "back", "Back"),
        Binding("ctrl+t,space", "tick", "Tick", tooltip="Choose this run for a comparison"),
        Binding("ctrl+r", "rank", "Rank ticked", tooltip="Compare the ticked runs"),
        Binding("ctrl+l", "listen", "Listen", tooltip="Play the capture at a safe level"),
        Binding("ctrl+n", "notes", "Notes", tooltip="Write notes, or name the defect found"),
        Binding("ctrl+g", "golden", "Golden", tooltip="Mark the run as golden, or take the mark away"),
        Binding("ctrl+s", "certificate", "PDF", tooltip="Write the run's certificate"),
        Binding("up", "move(-1)", show=False),
        Binding("down", "move(1)", show=False),
        Binding("pageup", "page(-1)", "Page", show=False, priority=True),
        Binding("pagedown", "page(1)", "Page", show=False, priority=True),
    ]

    _listed_by: RunFilter | None = None

    def compose(self) -> ComposeResult:
        self.page: list[RunSummary] = []
        self.ticked: set[str] = set()
        self._starts: list[tuple[Cursor | None, int]] = [(None, 0)]
        """The cursor of each page up to this one, and how many runs come before it."""
        self._wanted, self._total, self._has_more = RunFilter(), cast(int | None, None), False
        self._table, self.result = Table(), Result()
        self.result.display = False
        with Vertical(id="list"):
            with Horizontal(classes="row"):
                yield ScanInput(placeholder="Search or scan", compact=True)
                yield choice({"": "Any model"}, id="model")
                yield choice(_VERDICTS, id="verdict")
                yield choice(PERIODS, id="period")
            yield self._table
            with Horizontal(classes="row"):
                yield Static(id="place")
                yield button("PgUp Newer", "newer")
                yield button("PgDn Older", "older")
        yield self.result

    def entered(self) -> None:
        self.query_one("Contents" if self.result.display else "ScanInput").focus()
        self._total = None
        self._load()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action not in (_IN_LIST if self.result.display else _IN_DETAIL)

    def on_resize(self) -> None:
        if self.display:
            self._load()

    @on(Input.Changed)
    @on(Select.Changed)
    def _filter_changed(self, event: Input.Changed | Select.Changed) -> None:
        self._load(pause_s=_TYPING_PAUSE_S * isinstance(event, Input.Changed))

    def on_input_submitted(self) -> None:
        self._open(None)

    def on_data_table_row_selected(self, event: DataTable.RowSelected) -> None:
        if event.data_table is self._table:
            self._open(self.page[event.cursor_row].id)

    def action_move(self, rows: int) -> None:
        self._table.move_cursor(row=max(self._table.cursor_row + rows, 0))

    def action_page(self, step: int) -> None:
        if self.result.display:
            self.result.browser.turn(step)
        elif step > 0:
            self.action_older()
        else:
            self.action_newer()

    def action_older(self) -> None:
        if self._has_more:
            self._has_more = False
            self._starts.append((self.page[-1].cursor, self._starts[-1][1] + len(self.page)))
            self._load()

    def action_newer(self) -> None:
        if len(self._starts) > 1:
            self._has_more = False
            self._starts.pop()
            self._load()

    def action_tick(self) -> None:
        if self.page:
            self.ticked ^= {self.page[self._table.cursor_row].id}
            self._fill(self._table.cursor_row + 1)

    @flow()
    async def action_rank(self) -> None:
        if not self.ticked:
            raise InputError("No run is ticked. Tick those to compare with Ctrl+T.")
        ticked, self.ticked = sorted(self.ticked), set()
        (await self.app.go_to(ComparePane)).compare_runs(ticked)

    def action_back(self) -> None:
        self._turn_to(None)
        self._total = None
        self._load()

    @flow()
    async def action_listen(self) -> None:
        await run_actions.listen(self, self._open_id)

    @flow()
    async def action_notes(self) -> None:
        self.result.show(await run_actions.edit_notes(self, self._open_id))

    @flow()
    async def action_golden(self) -> None:
        self.result.show(await run_actions.toggle_golden(self, self._open_id))

    @flow()
    async def action_certificate(self) -> None:
        await run_actions.write_certificate(self, self._open_id)

    @property
    def _open_id(self) -> str:
        return self.result.run.id if self.result.run else ""

    @flow(newest_only=True)
    async def _open(self, run_id: str | None) -> None:
        """With no id, open the run under the cursor. A scan's Enter comes before its search has run."""
        if run_id is None:
            listed, wanted = self.page[self._table.cursor_row :], self._filter()
            if wanted != self._listed_by:
                listed = await asyncio.to_thread(self.store.summaries, wanted, 1)
            if not listed:
                return
            run_id = listed[0].id
        self._turn_to(await asyncio.to_thread(self.store.get, run_id))

    def _turn_to(self, run: Run | None) -> None:
        self.query_one("#list").display, self.result.display = run is None, run is not None
        if run is not None:
            self.result.show(run)
        if self.in_front:
            self.query_one("ScanInput" if run is None else "Contents").focus()
        self.refresh_bindings()

    def _filter(self) -> RunFilter:
        model, verdict, period = (str(menu.value) for menu in self.query(Select))
        return RunFilter(
            search=self.query_one(Input).value.strip() or None,
            model=model or None,
            verdict=None if verdict in ("", "golden") else cast(Verdict, verdict),
            golden=verdict == "golden" or None,
            since=start_of(period),
        )

    @flow(newest_only=True)
    async def _load(self, *, pause_s: float = 0) -> None:
        await asyncio.sleep(pause_s)
        if (wanted := self._filter()) != self._wanted:
            self._wanted, self._starts, self._total = wanted, [(None, 0)], None
        rows = max(self.size.height - 3 - 2 * self.screen.has_class("-tall"), 5)
        found = await asyncio.to_thread(self.store.summaries, wanted, rows + 1, self._starts[-1][0])
        under_cursor = self.page[self._table.cursor_row].id if self.page else None
        same_list, self._listed_by = wanted == self._listed_by, wanted
        self.page, self._has_more = found[:rows], len(found) > rows
        self._fill(next((i for i, run in enumerate(self.page) if run.id == under_cursor and same_list), 0))
        # Counting takes longer with more runs, so the page never waits for it.
        if self._total is None:
            models = await asyncio.to_thread(self.store.models)
            refill(self.query_one("#model", Select), {"": "Any model"} | {name: name for name in models})
            self._total = await asyncio.to_thread(self.store.count, wanted)
            self._show_place()

    def _fill(self, cursor_row: int) -> None:
        wide = self.size.width >= WIDE_COLUMNS
        header = ("", "Started", "Verdict", "Model", "Serial", *("Sequence", "Lot") * wide, "Remarks")
        self._table.fill(header, (self._row(run, wide) for run in self.page))
        self._table.move_cursor(row=cursor_row)
        self._show_place()

    def _row(self, run: RunSummary, wide: bool) -> list[Text]:
        started = f"{run.started_utc.astimezone():{'%Y-%m-%d %H:%M:%S' if wide else '%Y-%m-%d %H:%M'}}"
        names = (run.model, run.serial, *(run.sequence_name, run.lot) * wide)
        told = (*remarks(run), run.notes, run.reason * wide)
        return [
            cell("✓" if run.id in self.ticked else " "),
            cell(started),
            verdict_badge(run),
            *(cell(name, 28 if wide else 16) for name in names),
            cell(" · ".join(filter(None, told)), 200),
        ]

    def _show_place(self) -> None:
        before = self._starts[-1][1]
        text = f"{before + 1:,} to {before + len(self.page):,}"
        text += "" if self._total is None else f" of {self._total:,}"
        if not self.page:
            text = "No runs yet. Measure a unit (F3)." if self._wanted == RunFilter() else "No run matches."
        text += f" · {len(self.ticked)} ticked" * bool(self.ticked)
        self.query_one("#place", Static).update(plain(text, "$foreground-muted"))
        self.query_one("#newer").disabled, self.query_one("#older").disabled = not before, not self._has_more
