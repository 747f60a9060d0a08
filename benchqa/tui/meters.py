"""Live levels with a clip light, and the estimate of loudness, sharpness and roughness."""

import time
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
from textual.content import Content
from textual.widget import Widget

from benchqa.report import axes
from benchqa.station.listening import Level, Quality
from benchqa.tui.chart import Chart, Figure, Line
from benchqa.tui.chrome import bar
from benchqa.tui.text import BAD, lines, plain
from benchqa.wording import number

_FLOOR_DBFS = -100.0
_HOT_DBFS = -6.0
_HISTORY_S = 60.0
# Each bar's label, unit and full length.
_QUALITIES = (("Loudness", "sone", 64.0), ("Sharpness", "acum", 6.0), ("Roughness", "asper", 2.0))


class LevelMeters(Widget):
    """The clip light stays on until the meters start again."""

    def __init__(self) -> None:
        super().__init__()
        self.inputs: Sequence[str] = ()
        self.levels: Mapping[str, Level] = {}
        self.clipped: set[str] = set()

    def show(self, levels: Mapping[str, Level]) -> None:
        self.levels = levels
        self.clipped |= {name for name, level in levels.items() if level.clipped}
        self.refresh(layout=True)

    def render(self) -> Content:
        rows, columns = [], max(self.size.width - 48, 4)
        for name in self.inputs:
            level = self.levels.get(name)
            peak_dbfs, level_db_spl = (level.peak_dbfs, level.level_db_spl) if level else (None, None)
            share = 0 if peak_dbfs is None else 1 - peak_dbfs / _FLOOR_DBFS
            style = "$warning" if peak_dbfs is not None and peak_dbfs > _HOT_DBFS else "$success"
            figures = f" {number(peak_dbfs, 1):>6} dBFS {number(level_db_spl, 1):>7} dB SPL  "
            light = plain(" CLIP ", BAD) if name in self.clipped else plain(" ···· ", "$foreground 30%")
            rows.append(plain(f"{name:<12}") + bar(share, columns, style) + figures + light)
        return lines(*rows)


class PeakHistory(Chart):
    """For a tall screen: it shows a knock or a loose cable after the bar has fallen again."""

    def __init__(self) -> None:
        super().__init__()
        self.peaks_dbfs: deque[tuple[float, dict[str, float]]] = deque()

    def add(self, levels: Mapping[str, Level]) -> None:
        now = time.monotonic()
        self.peaks_dbfs.append((now, {name: level.peak_dbfs for name, level in levels.items()}))
        while self.peaks_dbfs[0][0] < now - _HISTORY_S:
            self.peaks_dbfs.popleft()
        time_s = np.array([at - now for at, _ in self.peaks_dbfs])
        curves = [
            Line(name, time_s, np.array([peaks[name] for _, peaks in self.peaks_dbfs]), colour=place)
            for place, name in enumerate(levels)
        ]
        x = axes.linear("", -_HISTORY_S, 0)
        self.show(Figure(name="", title="Peak (dBFS)", x=x, x_unit="s", lines=curves, least_span=20))


class QualityMeters(Widget):
    def __init__(self) -> None:
        super().__init__()
        self.quality: Quality | None = None

    def show(self, quality: Quality | None, remark: str = "") -> None:
        self.quality = quality
        self.border_subtitle = plain(remark) if remark else None
        self.refresh()

    def render(self) -> Content:
        rows, found, columns = [], self.quality, max(self.size.width - 46, 4)
        kind = "" if found is None else "estimate" if found.estimated else "full model"
        for label, unit, most in _QUALITIES:
            value = None if found is None else getattr(found, unit)
            figure = f" {number(value, 2):>6} {unit:<6}"
            row = plain(f"{label:<10}") + bar((value or 0) / most, columns, "$primary") + figure
            rows.append(row + plain(f" {kind}", "italic $foreground-muted"))
        return lines(*rows)
