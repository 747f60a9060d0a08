"""How a measured quantity is declared, and how one reading of it is named."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

Axis = Literal["frequency_hz", "bark", "time_s", "drive_v", "drive_dbfs", "level_db_spl"]

AXIS_UNITS: dict[Axis, str] = {
    "frequency_hz": "Hz",
    "bark": "Bark",
    "time_s": "s",
    "drive_v": "V",
    "drive_dbfs": "dBFS",
    "level_db_spl": "dB SPL",
}
STEPPED_AXES: tuple[Axis, ...] = ("drive_v", "drive_dbfs", "level_db_spl")
"""Each unit has its own points on these, and its own last one."""
CHANNELS = ("left", "right", "mic", "source_left", "source_right", "source_mic", "source_both")


class Floor(NamedTuple):
    """The curve, or for a single value the value, of what noise alone would read."""

    quantity: str
    allowance_db: float = 0.0
    """How far above that curve noise alone may still read."""


class Bound(NamedTuple):
    """For a value that the floor may limit, where no other reading of the run shows that it did."""

    side: Literal["at least", "at most"]
    said: str
    """The words by which a run's reasons tell of it. Stored runs hold them, so they must not change."""


class Judged(NamedTuple):
    """What limits need to know of a quantity beyond its own numbers. Each name is another curve's."""

    by_phase: str = ""
    """For a sign: a learned check judges instead how this phase agrees with the golden units'."""
    noise: str = ""
    """For a level: the level of the noise that adds to it. A failure within that is no fault of the unit."""
    passing_noise: str = ""
    """A curve that rises where a noise from outside was heard."""
    blind_above: float | None = None
    """An upper limit so high that the check surely lets bad units pass."""
    hears_defects: bool = False
    """Whether its step has a model defect, by which the reach of its limits can be measured."""
    wired_with: str = ""
    """For a reading that needs inputs which a bench may lack: the curve that is there whenever they are."""
    by_ratio: bool = False
    """Whether units scatter by a factor, as they do in any percentage. Its learned widths are in dB."""
    ticks: Literal["", "unwitnessed", "spared"] = ""
    """For a view: machines' ticks show in it though two ears listen, or they seldom show in it at all."""


class Method(NamedTuple):
    """How a quantity is defined, for the method section of each PDF that holds it."""

    title: str
    text: str
    """With no full stop at its end."""
    condition: str = ""
    """Where settings change the definition: the run's condition that takes the place of `text`."""


_PLAINLY = Judged()


@dataclass(frozen=True, slots=True)
class Quantity:
    """One name, with its unit in it, that limits, JSON, CSV, the database, the screen and the PDF share."""

    name: str
    label: str
    unit: str
    decimals: int = 2
    axis: Axis | None = None
    """What a curve runs over; None for a single value."""
    better: Literal["higher", "lower"] | None = None
    """The direction to rank in, where there is one."""
    _: KW_ONLY
    per_channel: bool = True
    """False for a reading of both ears together or of the whole capture, whose key has no channel."""
    floor: Floor | None = None
    """For a reading that noise can imitate. Where that reaches the limit, the run is invalid, not failed."""
    causes: tuple[str, str] = ("", "")
    """The likely cause of a reading that is too low, and of one that is too high."""
    needs_volts: bool = False
    """Whether a check of it needs a calibrated output."""
    of_capture: bool = False
    """Whether it describes the capture and not the unit, so that products are not compared by it."""
    headline: int = 0
    """Its place, from 1, among the few values that sum up a run."""
    short: str = ""
    """A label for a narrow column or a legend, where `label` is too long."""
    log: bool = False
    """Whether its curve is drawn on a logarithmic scale."""
    method: Method | None = None
    judged: Judged = _PLAINLY
    topic: str = ""
    """Its heading in a long table of values. By default, its analysis or its kind of step gives that."""
    shown_floor: Floor | None = None
    """For a value that noise can imitate, but that checks judge as it reads. It is printed as a bound."""
    of_highest: str = ""
    """For a value of one event, such as a whine: ears are not averaged, and the one highest in this tells."""
    bound: Bound | None = None

    @property
    def in_db(self) -> bool:
        return self.unit.startswith("dB")

    def noise_bound(self, value: float, readings: Mapping[str, float], key: str) -> float | None:
        """Return what a value lies below, if noise alone could have read it. `readings` hold its floor."""
        if (floor := self.floor or self.shown_floor) is None:
            return None
        if (noise := readings.get(str(Key.parse(key)._replace(quantity=floor.quantity)))) is None:
            return None
        most = noise + floor.allowance_db if self.in_db else noise * 10 ** (floor.allowance_db / 20)
        # Rounded up, since "below 0.00 %" says nothing true.
        return math.ceil(most * 10**self.decimals) / 10**self.decimals if value <= most + 1e-9 else None

    def bound_side(self, reasons: Iterable[str]) -> str:
        """Return 'at least' or 'at most' if a run's reasons call its value a bound, and else nothing."""
        return self.bound.side if self.bound and any(self.bound.said in each for each in reasons) else ""

    def qualified(self, printed: str, reasons: Iterable[str]) -> str:
        return f"{self.bound_side(reasons)} {printed}".lstrip()

    def format(self, value: float) -> str:
        # The limit of a sign or a flag lies between whole numbers.
        decimals = self.decimals or int(not self.unit and value % 1 != 0)
        return f"{value:z.{decimals}f} {self.unit}".rstrip()


class Key(NamedTuple):
    """A reading's name in a run: ``[step.][channel.]quantity``, such as ``left.thd_percent``.

    Only a step that the sequence names has a prefix. A quantity of both ears together has no channel.
    """

    quantity: str
    channel: str = ""
    step: str = ""

    @classmethod
    def parse(cls, text: str) -> "Key":
        *prefix, quantity = text.split(".")
        channel = prefix.pop() if prefix and prefix[-1] in CHANNELS else ""
        return cls(quantity, channel, ".".join(prefix))

    @property
    def of_source(self) -> bool:
        """Whether it is a reading of the music that was played, and not of the unit."""
        return self.channel.startswith("source_")

    def __str__(self) -> str:
        return ".".join(part for part in (self.step, self.channel, self.quantity) if part)
