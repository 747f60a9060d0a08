"""One message for golden captures that are all invalid, in place of one for each."""

import re
from collections import Counter
from collections.abc import Sequence as Several

from benchqa.record import Run
from benchqa.sequence.loading import Sequence

LEAST_UNITS = 3
"""Fewer invalid units in a row may be bad luck."""
_FOR_ACTIVE_PRODUCTS = "wireless-line"
_PARTICULARS = re.compile(r"[-+]?\d[\d.,]*|left|right", re.IGNORECASE)


def kind(reason: str) -> str:
    """Return a reason without the figures and the ear, which differ from capture to capture."""
    return _PARTICULARS.sub("", reason)


def message(sequence: Sequence, model: str, reasons: Several[str], sound: int = 0) -> str:
    """Return the commonest cause of these invalid captures, and what to change."""
    if len(reasons) == 1:
        return f"The only golden capture of '{model}' is invalid. {reasons[0]}"
    commonest, count = Counter(map(kind, reasons)).most_common(1)[0]
    reason = next(each for each in reasons if kind(each) == commonest)
    share = "for one reason" if count == len(reasons) else f"{count} of them for one reason"
    remedies = ["The cause lies in the rig, the link or the room, so mend it before you measure more."]
    if (newest := sequence.editions[-1]).edition != sequence.edition:
        remedies.append(f"The newer edition {newest.title} may bear it.")
    if sequence.name != _FOR_ACTIVE_PRODUCTS and sequence.definition.channels != ("mic",):
        remedies.append(f"For Bluetooth or another active product, use {_FOR_ACTIVE_PRODUCTS}.")
    many = f"{len(reasons)} of {len(reasons) + sound}" if sound else f"All {len(reasons)}"
    headline = f"{many} golden captures of '{model}' are invalid, {share}."
    return " ".join((headline, reason, *remedies))


class Watch:
    """Follows a series of golden units until one is sound."""

    def __init__(self, golden: bool) -> None:
        self._watching, self.message = golden, ""
        self._reasons: list[str] = []

    @property
    def count(self) -> int:
        return len(self._reasons)

    def add(self, run: Run, sequence: Sequence) -> bool:
        """Return whether this is one more invalid unit, with none before it sound."""
        if run.golden:
            self._watching, self._reasons, self.message = False, [], ""
        if counts := self._watching and run.verdict == "invalid":
            self._reasons.append(run.reasons[0])
            self.message = message(sequence, run.model, self._reasons)
        return counts
