"""The figures of floors.py on further floors: other bit rates, noises, drivers and rates, and mixtures.

python benchmarks/other_floors.py [FLOOR or pattern ...] [--good 200] [--bad 50]
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.floors import main
from tests import units, wireless
from tests.floors import FLOORS, MACHINES, TOOLS, cup, plain, reseated
from tests.wireless import Codec


def small(x, ear, number, random):
    """A loudspeaker with no bass."""
    return units.filtered(plain(x, ear, number, random), 2, 250 * random.normal(1, 0.03), "highpass")


def soft(x, ear, number, random):
    """A suspension that gives about 4 % of THD in the bass."""
    motion, stiffness = units.filtered(x, 2, 150, "lowpass"), 0.8 * random.normal(1, 0.05)
    return plain(x - motion + np.tanh(stiffness * motion) / stiffness, ear, number, random)


def linked(codec=None, *electronics, **changes):
    return replace(FLOORS["sbc"], codec=codec, electronics=electronics, **changes)


_ALL = (wireless.sleeping, wireless.limited, wireless.slipping, wireless.apart)

OTHER_FLOORS = {
    "sbc-229": linked(Codec("sbc", 229, 44_100), rate=44_100),
    "sbc-44k": linked(Codec("sbc", 328, 44_100)),
    "aptx-44k": linked(Codec("aptx", rate=44_100), rate=44_100),
    "aptx-hd": linked(Codec("aptx_hd")),
    "aac-128": linked(Codec("aac", 128, 44_100)),
    "opus-96": linked(Codec("libopus", 96)),
    "mp3-128": linked(Codec("libmp3lame", 128, 44_100)),
    "hard-limiter": linked(None, partial(wireless.limited, over_db=6, attack_s=1e-4, release_s=0.02)),
    "repeating": linked(None, partial(wireless.slipping, every=8_000, repeat=True)),
    "earbuds-20ms": linked(None, partial(wireless.apart, up_to_s=0.02)),
    "slow-fade": linked(None, partial(wireless.sleeping, fade_s=0.15, sleeps_s=0.25)),
    "all-at-once": linked(Codec("aac", 256, 44_100), *_ALL, driver=partial(reseated, model="K601")),
    "sbc-machines": linked(Codec("sbc", 328), machines=MACHINES, defect_db=-40.0),
    "saws": replace(FLOORS["machines"], machines=TOOLS, rate=44_100, ppm=100.0),
    "desk": replace(FLOORS["machines-mic"], machines=("keyboard", "mouse_click"), machines_db_spl=55.0),
    "speaker-knocks": replace(FLOORS["knocks"], sequence="loudspeaker-line"),
    "room-machines": replace(
        FLOORS["room-SL"], machines=MACHINES, room_microphone=True, rate=44_100, ppm=100.0
    ),
    "room-machines-no-mic": replace(FLOORS["room-FC"], machines=MACHINES),
    "room-small": replace(FLOORS["room-FR"], driver=small),
    "room-soft": replace(FLOORS["room-BL"], driver=soft),
    "room-underrun": replace(FLOORS["room-FL"], underrun_s=0.003),
    "ears-underrun": replace(FLOORS["machines"], underrun_s=0.002),
    "soft": replace(FLOORS["cup"], driver=soft),
    "cup-3k": replace(FLOORS["cup"], driver=partial(cup, hz=3_300, q=80, gain=2.0)),
    "cup-200": replace(FLOORS["cup"], driver=partial(cup, hz=200, q=30), rate=96_000),
}

if __name__ == "__main__":
    sys.exit(main(OTHER_FLOORS))
