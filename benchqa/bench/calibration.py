"""What a calibration records. It is stored as JSON, and never altered: a change makes a new one."""

import uuid
from datetime import UTC, datetime, timedelta
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from benchqa.errors import CalibrationError
from benchqa.signal import Curve


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class InputCalibration(_Stored):
    """One microphone against the calibrator."""

    pa_per_unit: float = Field(gt=0)
    """The pressure of a sample of 1.0, at the calibrator's frequency."""
    measured_utc: datetime
    calibrator_level_db_spl: float
    adaptor_correction_db: float
    frequency_hz: float


class MicrophoneCurve(_Stored):
    """A microphone's own response, which is taken off what it records."""

    file: str
    frequency_hz: tuple[float, ...]
    db: tuple[float, ...]


class Calibration(_Stored):
    """Everything known about one rig's inputs and output at one time."""

    format: Literal[1] = 1
    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    created_utc: datetime = Field(default_factory=lambda: datetime.now(UTC))
    rig: str
    """The device, host API and channel map. A calibration serves no other rig."""
    simulated: bool
    operator: str = ""
    inputs: dict[str, InputCalibration] = {}
    microphones: dict[str, MicrophoneCurve] = {}
    output_volts_per_unit: float | None = Field(default=None, gt=0)
    """The voltage at the device's terminals for a sample of 1.0."""

    def age(self, channel: str) -> timedelta:
        return datetime.now(UTC) - self.inputs[channel].measured_utc

    def correction(self, channel: str) -> Curve | None:
        """Return the gain that undoes a microphone's response. The calibrator has set its level already."""
        if (microphone := self.microphones.get(channel)) is None or channel not in self.inputs:
            return None
        own = Curve(microphone.frequency_hz, microphone.db)
        return Curve(own.frequency_hz, own.at(self.inputs[channel].frequency_hz) - own.db)

    def require(self, channels: tuple[str, ...], max_age_hours: float) -> None:
        """Raise unless each channel was calibrated recently enough."""
        for channel in channels:
            remedy = f"Run `benchqa calibrate --channel {channel}`."
            if channel not in self.inputs:
                raise CalibrationError(f"The {channel} input of {self.rig} is not calibrated. {remedy}")
            age_hours = self.age(channel).total_seconds() / 3600
            if age_hours > max_age_hours:
                raise CalibrationError(
                    f"The calibration of the {channel} input has expired: it is {age_hours:.1f} hours old, "
                    f"and {max_age_hours:g} are allowed. {remedy}"
                )
            if age_hours < -1:
                raise CalibrationError(
                    f"The calibration of the {channel} input is dated {-age_hours:.0f} hours from now, so "
                    f"its age is unknown. Check the computer's clock. {remedy}"
                )
