"""What the kinds share that take a manikin's ear gain off what they hear."""

from pydantic import PrivateAttr

from benchqa.steps.hearing import Correction
from benchqa.steps.measurement import Measurement
from benchqa.steps.step import Setup


class CorrectedMeasurement(Measurement):
    correction: str = "itu-p58"
    """The ear's gain to take off: a table's name, or a curve file."""

    _correction: Correction = PrivateAttr()

    def load(self, setup: Setup) -> None:
        super().load(setup)
        self._correction = Correction.named(self.correction, setup.folder)

    @property
    def _corrected_by(self) -> str:
        return self._correction.title if self.setup.field == "eardrum" else "none"
