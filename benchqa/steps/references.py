"""What a step measures of the rig with no unit on it, kept in the workspace for the units that follow."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import AwareDatetime, BaseModel

from benchqa.files.atomic import replace_file
from benchqa.steps.step import Stage

_Take = TypeVar("_Take")


class _Stored(BaseModel):
    format: Literal[1] = 1
    measured_utc: AwareDatetime
    readings: dict[str, Any]


class Reference:
    """One such take. It serves one rig, calibration and sample rate, so calibrating again renews it."""

    def __init__(self, stage: Stage, name: str, conditions: Mapping[str, Any]) -> None:
        """`conditions` is plain JSON: whatever else must be the same for the take to hold."""
        rig = [stage.bench.rig, stage.bench.sample_rate, stage.settings.outputs.outside, stage.calibration.id]
        if stage.bench.simulated:
            rig.append(stage.settings.simulator.model_dump_json(include={"ear", "impulse_response_file"}))
        digest = sha256(json.dumps([rig, conditions], sort_keys=True).encode()).hexdigest()[:16]
        self.path: Path = stage.folder / "db" / "references" / f"{name}-{digest}.json"

    def load(self, max_age_hours: float, parse: Callable[[dict[str, Any]], _Take]) -> _Take | None:
        """Parse the readings, with their `measured_utc`. Return None if they are missing, old or damaged."""
        with suppress(OSError, KeyError, TypeError, ValueError):
            stored = _Stored.model_validate_json(self.path.read_bytes())
            measured = stored.measured_utc
            if timedelta(0) <= datetime.now(UTC) - measured <= timedelta(hours=max_age_hours):
                return parse(stored.readings | {"measured_utc": measured.isoformat(timespec="seconds")})
        return None

    def save(self, readings: Mapping[str, Any]) -> None:
        """Keep plain JSON. Give it to each run as a capture's fact too, so that the run can be read again."""
        stored = _Stored(measured_utc=datetime.now(UTC), readings=dict(readings))
        with replace_file(self.path) as temporary:
            temporary.write_text(stored.model_dump_json(), encoding="utf-8")
