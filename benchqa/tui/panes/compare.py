"""Ranks models or chosen runs, overlays their curves, and writes the comparison."""

import asyncio
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, VerticalScroll
from textual.widgets import Label, Select, Static

from benchqa.errors import BenchQAError, InputError
from benchqa.ranking import summary, values
from benchqa.sequence import loading
from benchqa.station import choosing
from benchqa.station.compare import Group, Ranking, named_by_sequence, read_target
from benchqa.station.turns import until_stopped
from benchqa.store import RunFilter
from benchqa.tui import figures
from benchqa.tui.browser import Browser
from benchqa.tui.dialogs import Field, Form
from benchqa.tui.pane import PERIODS, Pane, flow, start_of
from benchqa.tui.pdf import path_of, write_pdf
from benchqa.tui.result import WIDE_COLUMNS, Table
from benchqa.tui.text import cell, lines, plain
from benchqa.tui.widgets import button, choice, refill

_ORIGINS = {"": "Both", "real": "Real", "simulated": "Simulated"}
_GROUPS = {"": "Models, or the units of one", "model": "Models", "unit": "Units"}
_LINES = 20  # Of products and of those left out; the PDF has more.
_NOTHING = "There is nothing to compare yet. Measure a few models with headphone-lab on the Measure tab (F3)."


@dataclass(frozen=True, slots=True, kw_only=True)
class Choice:
    """The form's fields. With `run_ids`, the models and filters have no part."""

    run_ids: Sequence[str] = ()
    models: Sequence[str] = ()
    sequence: str = ""
    origin: str = ""
    period: str = ""
    group: Group | None = None
    by: str = ""
    target: str = ""
    allow_mixed: bool = False


class ComparePane(Pane):
    TITLE, KEY = "Compare", "F6"
    GUIDE: ClassVar[dict[str, str]] = {
        "Ctrl+O": "Choose the models, and what to rank them by.",
        "Ctrl+S": "Write the comparison.",
    }
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+o", "choose", "Choose", tooltip="Choose the models, a target, or a mix to rank by"),
        Binding("ctrl+s", "pdf", "PDF", tooltip="Write the comparison"),
    ]

    ranking: Ranking | None = None
    _choice: Choice | None = None
    """None until a person chooses; every model then takes part."""
    _by = ""

    def compose(self) -> ComposeResult:
        self._table, self._notes, self._banner = Table(), Static(), Static(classes="banner")
        self.browser = Browser({"Ranking": VerticalScroll(self._table, self._notes)})
        self.browser.display = False
        with Horizontal(classes="row"):
            yield Label("Rank by")
            yield choice({"": "–"})
            yield button("Choose…", "choose")
            yield button("Write PDF", "pdf", main=True)
        yield self._banner
        yield self.browser

    def entered(self) -> None:
        self._compare()

    def compare_runs(self, run_ids: Sequence[str]) -> None:
        self._choice, self._by = Choice(run_ids=run_ids, group="unit"), ""
        self._compare()

    def on_select_changed(self, event: Select.Changed) -> None:
        if event.value and event.value != self._by:
            self._by = str(event.value)
            self._compare()

    @flow()
    async def action_choose(self) -> None:
        before = self._choice or await asyncio.to_thread(self._every_model)
        models = await asyncio.to_thread(self.store.models)
        if not models:
            raise InputError(_NOTHING)
        names = (*loading.available(self.station.workspace.sequences_folder), before.sequence)
        sequences = {"": "Any"} | {name: name for name in names if name}
        ticked = f"or leave all unticked to keep the {len(before.run_ids)} runs" if before.run_ids else ""

        async def accept(given: dict[str, Any]) -> Choice:
            if not (given["models"] or before.run_ids):
                raise InputError("No model is ticked. Tick those to compare with Space.")
            given["group"] = given["group"] or None
            return Choice(**given, run_ids=() if given["models"] else before.run_ids)

        fields = (
            Field("models", "Models", before.models, "many", {name: name for name in models}),
            Field("sequence", "Sequence", before.sequence, "one", sequences),
            Field("origin", "Origin", before.origin, "one", _ORIGINS),
            Field("period", "Period", before.period, "one", PERIODS),
            Field("group", "Rank", before.group, "one", _GROUPS),
            Field("by", "By a mix", before.by, hint="such as fidelity=3,thd_max_percent=1"),
            Field("target", "Target curve", before.target, hint="a response file"),
            Field("allow_mixed", "Mixed conditions", before.allow_mixed, "tick", hint="rank them anyway"),
        )
        if chosen := await self.app.push_screen_wait(
            Form(f"Choose models {ticked}".strip(), fields, accept, "Rank")
        ):
            self._choice, self._by = chosen, chosen.by
            self._compare()

    @flow()
    async def action_pdf(self) -> None:
        if self.ranking is None:
            raise InputError("There is no ranking to write. Choose runs that can be ranked, with Ctrl+O.")
        await write_pdf(self, "Comparison", self.ranking)

    def _every_model(self) -> Choice:
        """Music is what products are ranked by, so the lab's runs come before the line's."""
        newest = self.store.summaries(RunFilter(verdict="unjudged", golden=False), 1) or self.store.summaries(
            limit=1
        )
        if not newest:
            return Choice()
        origin = "simulated" if newest[0].simulated else "real"
        return Choice(models=self.store.models(), sequence=newest[0].sequence_name, origin=origin)

    def _rank(
        self, chosen: Choice | None, by: str, stop: threading.Event
    ) -> tuple[Ranking, dict[str, str], str]:
        """Return the ranking, what else it could go by, and which of those it does."""
        chosen = chosen or self._every_model()
        if not (chosen.run_ids or chosen.models):
            raise InputError(_NOTHING)
        shared = RunFilter(sequence_name=chosen.sequence or None, since=start_of(chosen.period))
        shared = replace(shared, simulated=chosen.origin == "simulated" if chosen.origin else None)
        ids, models = chosen.run_ids, chosen.models
        found = map(self.store.get, ids) if ids else choosing.runs_of_models(self.store, models, shared)
        runs = list(until_stopped(found, stop))
        target_file = path_of(chosen.target)
        target = read_target(target_file) if target_file else None
        scored = (
            runs if target is None else [replace(r, takes=tuple(map(target.scored, r.takes))) for r in runs]
        )
        offered = {chosen.by: chosen.by} if chosen.by else {}
        offered |= {name: name for name in named_by_sequence(runs)}
        offered |= {quantity.name: quantity.label for quantity in choosing.criteria(scored)}
        by = by if by in offered else next(iter(offered), "")
        ranking = self.station.compare(
            runs, by=by or None, group=chosen.group, target=target, allow_mixed=chosen.allow_mixed
        )
        return ranking, offered, by

    @flow(newest_only=True)
    async def _compare(self) -> None:
        self.ranking = None
        if self.in_front and self.screen.focused is not self.query_one(Select):
            self.query_one("Contents" if self.browser.display else "#choose").focus()
        try:
            ranked = await self.app.in_background("Ranking", partial(self._rank, self._choice, self._by))
        except BenchQAError as error:
            self._banner.update(plain(self.app.explain(error), "$text-warning"))
            self.browser.display = False
            if self.in_front:
                self.query_one("#choose").focus()
            return
        self.ranking, offered, self._by = ranked
        refill(self.query_one(Select), offered or {"": "–"}, self._by)
        self._show(self.ranking)

    def _show(self, ranking: Ranking) -> None:
        headline = plain(summary.headline(ranking), "bold") + plain(" Simulated." * ranking.simulated)
        self._banner.update(lines(headline, *(plain(each, "$text-warning") for each in ranking.warnings)))
        wide = self.app.size.width >= WIDE_COLUMNS
        rows = (
            [cell(e.rank_text), cell(e.name, 40 if wide else 20)]
            + [cell(figure, right=True) for figure in summary.figures(ranking, e)]
            for e in ranking.entries
        )
        self._table.fill(("Rank", "Product", *summary.column_titles(ranking, narrow=True)), rows)
        departures = [
            plain(f"{e.name}: ", "bold") + plain(f"{e.sentence} {values.parts_sentence(e)}".rstrip())
            for e in ranking.entries
        ]
        left_out = [
            plain(f"Left out {name}: {why}", "$text-warning") for name, why in ranking.left_out[:_LINES]
        ]
        if (more := len(ranking.left_out) - _LINES) > 0:
            left_out.append(plain(f"Left out {more} more."))
        notes = plain(
            " ".join((f"{summary.subtitle(ranking)}.", *summary.footnotes(ranking))), "$foreground-muted"
        )
        self._notes.update(
            lines(*map(plain, summary.other_orders(ranking)), *departures[:_LINES], notes, *left_out)
        )
        if not self.browser.display:
            self.browser.display = True
            if self.in_front:
                self.browser.contents.focus()
        self.browser.show(figures.of_ranking(ranking))
