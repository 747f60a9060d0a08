"""One run: its verdict, checks, plots, readings and record."""

from collections.abc import Iterable, Mapping, Sequence

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Vertical, VerticalScroll
from textual.content import Content
from textual.widgets import DataTable, Static

from benchqa.quantity import Key
from benchqa.record import Check, Run, Take
from benchqa.report import axes
from benchqa.report.certificate import decimals_of
from benchqa.steps import quantities
from benchqa.tui import figures
from benchqa.tui.browser import Browser
from benchqa.tui.text import badge, cell, lines, plain, remarks, verdict_badge
from benchqa.wording import number

_WORST_FIRST = ("fail", "marginal", "pass")
WIDE_COLUMNS = 120


class Table(DataTable[Text]):
    def __init__(self) -> None:
        # The badges keep their colours under the cursor.
        super().__init__(
            cursor_type="row",
            cursor_foreground_priority="renderable",
            cursor_background_priority="renderable",
        )

    def fill(self, header: Sequence[str], rows: Iterable[Sequence[Text]], most: Sequence[int] = ()) -> None:
        """`most` gives each column's greatest width. A longer text then wraps."""
        self.clear(columns=True)
        rows = list(rows)
        # Left to itself, the table measures its columns a frame later, and shows them cut until then.
        for place, column in enumerate(zip(map(cell, header), *rows, strict=True)):
            width = max(text.cell_len for text in column)
            self.add_column(column[0], width=min(width, most[place]) if most else width)
        for row in rows:
            self.add_row(*(Text(text.plain) for text in row) if most else row, height=None if most else 1)


class TextPage(VerticalScroll):
    def __init__(self) -> None:
        self._text = Static()
        super().__init__(self._text)

    def update(self, text: Content) -> None:
        self._text.update(text)


class Checks(Vertical):
    """Failures first. The sentence of the row under the cursor stands below."""

    checks: Sequence[Check] = ()

    def compose(self) -> ComposeResult:
        yield Table()
        yield Static(classes="finding")

    def show(self, run: Run) -> None:
        self.checks = sorted(run.checks, key=lambda check: _WORST_FIRST.index(check.status))
        wide, estimated = self.app.size.width >= WIDE_COLUMNS, run.estimated
        rows = []
        for check in self.checks:
            places, key = decimals_of(check) or 2, Key.parse(check.key)
            ear = f", {key.channel}" * (key.channel not in ("", "mic"))
            value = f"{number(check.value, places)} {check.unit}" if check.value is not None else "–"
            value = quantities.describe(check.key).qualified(value, run.reasons)
            row = [
                badge(check.status),
                _cut(check.name, ear, 40 if wide else 22),
                cell(f"{value} (estimated)" if check.key in estimated else value),
                cell(number(check.margin, places, signed=True), right=True),
                *(cell(number(limit, places), right=True) for limit in (check.lower, check.upper)),
                cell(axes.place(quantities.describe(check.key).axis, check.at), right=True),
            ]
            rows.append(row if wide else row[:4])
        header = ("Status", "Check", "Value", "Margin", "Lower", "Upper", "Worst at")
        self.query_one(Table).fill(header if wide else header[:4], rows)

    def on_data_table_row_highlighted(self, event: DataTable.RowHighlighted) -> None:
        if event.cursor_row < len(self.checks):
            self.query_one(Static).update(plain(self.checks[event.cursor_row].message))


def _cut(name: str, ending: str, most: int) -> Text:
    """Shorten a name, but not the ending that tells its ear."""
    return cell(name, max(most - len(ending), 8)).append_text(cell(ending))


def _reading(key: str, most: int) -> Text:
    label = quantities.describe(key).label
    return _cut(label, quantities.title(key).removeprefix(label), most)


class Result(Vertical):
    def __init__(self) -> None:
        super().__init__()
        self.run: Run | None = None
        self._banner = Static(classes="banner")
        self._checks, self._readings, self._record = Checks(), Table(), TextPage()
        self.browser = Browser({"Checks": self._checks, "Readings": self._readings, "Record": self._record})
        self.browser.display = False

    def compose(self) -> ComposeResult:
        yield self._banner
        yield self.browser

    def clear(self, text: Content) -> None:
        self.run = None
        self._banner.update(text)
        self.browser.display = False

    def show_take(self, take: Take) -> None:
        """Show readings that have no verdict yet."""
        shown = figures.of_readings(take.curves, (), take.estimated)
        self._fill_readings(take.values, take.estimated)
        first = shown[0].name if shown and not self.browser.display else None
        self.browser.display = True
        self.browser.show(shown, first, without=("Checks", "Record"))

    def show(self, run: Run) -> None:
        """Open at what explains the verdict: the first failure's plot if it has one, else the checks."""
        same, self.run = self.run is not None and self.run.id == run.id, run
        facts = [*remarks(run), *[f"limits version {run.limits_version}"] * bool(run.limits_id)]
        headline = Content.assemble(
            Content.from_rich_text(verdict_badge(run)),
            plain(f" {run.serial}  ", "bold"),
            plain(run.model),
            plain(f"  {' · '.join(facts)}", "$foreground-muted"),
        )
        reasons = [reason for reason in run.reasons if reason not in run.blind]
        missed = sum(check.status != "pass" for check in run.checks)
        page = "Checks" if missed >= len(reasons) else "Record"
        more = f" ({len(reasons) - 1} more under {page})" if len(reasons) > 1 else ""
        blind = plain(" ".join(run.blind), "bold $text-error") if run.blind else None
        cause = run.suggested_cause and plain(f"Estimated cause: {run.suggested_cause}", "$foreground-muted")
        self._banner.update(lines(headline, reasons[0] + more if reasons else None, blind, cause or None))
        self._checks.show(run)
        self._fill_readings(run.values, run.estimated, run.reasons)
        self._record.update(_record(run))
        shown = figures.of_readings(run.curves, run.checks, run.estimated)
        first = shown[0].name if shown and run.verdict in ("pass", "unjudged") else "Record"
        if failure := next((check for check in run.checks if check.status == "fail"), None):
            plots = figures.of_readings({}, [failure])
            first = plots[0].name if plots else "Checks"
        self.browser.display = True
        lacking = ["Checks"] * (not run.checks) + ["Readings"] * (not run.values)
        self.browser.show(shown, None if same else first, lacking)

    def _fill_readings(
        self, values: Mapping[str, float], estimated: Iterable[str], reasons: Sequence[str] = ()
    ) -> None:
        estimates, most = set(estimated), 60 if self.app.size.width >= WIDE_COLUMNS else 33
        rows = (
            (
                _reading(key, most),
                cell(quantities.printed(key, values, reasons) + " (estimated)" * (key in estimates)),
            )
            for key in values
        )
        self._readings.fill(("Reading", "Value"), rows)


def _record(run: Run) -> Content:
    facts = {
        "Notes": run.notes,
        "Defect": run.label,
        "Started": f"{run.started_utc.astimezone():%Y-%m-%d %H:%M:%S %z}",
        "Sequence": run.sequence_name,
        "Edition": run.conditions.get("edition"),
        "Takes": len(run.takes),
        "Lot": run.lot,
        "Station": run.station,
        "Operator": run.operator,
        "Origin": run.origin,
        "Rig": run.conditions.get("rig"),
        "Rig response": run.conditions.get("rig_response"),
        "Music": run.conditions.get("music"),
        "Run": run.id,
        "Reanalysis of": run.reanalysis_of,
        "Calibration": run.calibration_id,
        "Limits": run.limits_id,
        "Software": f"benchqa {run.software_version}",
    }
    rows = [plain(f"{name:<14}", "$foreground-muted") + plain(fact) for name, fact in facts.items() if fact]
    return lines(*run.reasons, *[""] * bool(run.reasons), *rows)
