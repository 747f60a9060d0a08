"""What stands around every tab: the bench's name above, and what it is doing below."""

from textual.content import Content
from textual.widget import Widget

from benchqa.tui import calibration
from benchqa.tui.rig import Rig
from benchqa.tui.text import DOUBTFUL, plain

_BAR_COLUMNS = 20


def bar(share: float, columns: int, style: str) -> Content:
    filled = round(min(max(share, 0), 1) * columns)
    return Content.assemble(("━" * filled, style), ("─" * (columns - filled), "$foreground 25%"))


def _ends(left: Content, right: Content, width: int) -> Content:
    """Return one row with a part at each end. The left one gives way."""
    return left.truncate(max(width - right.cell_length - 1, 1), ellipsis=True, pad=True) + " " + right


class BenchHeader(Widget):
    def __init__(self, rig: Rig) -> None:
        super().__init__()
        self._rig = rig

    def on_mount(self) -> None:
        self.set_interval(20, self.refresh)

    def render(self) -> Content:
        state, defect = self._rig.state, self._rig.defect
        left = plain("benchqa  ", "bold $text-primary")
        if state.simulated:
            left += plain(f" simulated{f', with {defect}' if defect else ''} ", DOUBTFUL) + " "
        return _ends(left + plain(state.name, "bold"), calibration.summary(state), self.size.width)


class Status(Widget):
    def __init__(self, rig: Rig, chores: list[str]) -> None:
        super().__init__()
        self._rig, self._chores = rig, chores

    def render(self) -> Content:
        task, right = self._rig.task, Content()
        if task is None:
            left = plain(f"{self._chores[-1]}…") if self._chores else plain("Ready", "$foreground-muted")
            # The footer names the palette only where it has room.
            if self.app.use_command_palette and self.screen.has_class("-narrow"):
                right = plain("^p palette", "$foreground-muted")
        elif task.stop.is_set():
            left = plain("Stopping…")
        elif task.instruction:
            left = plain(f"Waiting: {task.instruction}".replace("\n", " "), "bold $text-warning")
        else:
            left = plain(task.doing if task.share is not None else f"{task.doing}…")
            if task.share is not None:
                right = bar(task.share, _BAR_COLUMNS, "$primary") + f" {100 * task.share:3.0f} %"
        return _ends(left, right, self.size.width)
