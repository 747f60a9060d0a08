"""Keeps a workspace's sound card, and with it its calibrations, when ALSA numbers its cards anew."""

import json
import logging
from collections import UserDict
from contextlib import suppress

from benchqa.bench.settings import SoundCardSettings
from benchqa.bench.soundcard.devices import is_alsa_card, without_card_number
from benchqa.bench.soundcard.process import list_devices
from benchqa.errors import BenchError, FileError
from benchqa.files.atomic import write_text
from benchqa.station.workspace import Workspace

_log = logging.getLogger("benchqa.station")


class MeantCards(UserDict[str, str]):
    """Which of two twins each numbered name in bench.toml stood for, kept in cards.json."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._file = workspace.root / "cards.json"
        try:
            self.data = dict(json.loads(self._file.read_bytes())["places"])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FileError(
                f"{self._file} cannot be read ({error}). Delete it, and check that bench.toml names the card "
                "as `benchqa devices` lists it."
            ) from error

    def __setitem__(self, name: str, place: str) -> None:
        self.data[name] = place
        try:
            write_text(self._file, json.dumps({"format": 1, "places": self.data}))
        except FileError as error:
            _log.warning("%s", error)


def known_rig(workspace: Workspace, card: SoundCardSettings, rig: str) -> str:
    """Return the name under which this rig was last calibrated, which may hold another card number."""
    names = {without_card_number(name) for name in (card.device, card.output_device) if is_alsa_card(name)}
    if not names:
        return rig
    alike = (
        r for r in workspace.store.calibrated_rigs() if without_card_number(r) == without_card_number(rig)
    )
    if (last := next(alike, rig)) == rig:
        return rig
    # Among twins, another number is another card.
    twins = {without_card_number(name) for name in MeantCards(workspace)}
    with suppress(BenchError):  # The first sound reports it.
        twins |= {without_card_number(device.name) for device in list_devices() if device.has_twin}
    return rig if names & twins else last
