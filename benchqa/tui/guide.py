"""The welcome, the help and the simulator's menu of defects."""

from textual.content import Content

from benchqa.bench.simulator_settings import DEFECTS, DISTURBANCES, FAULTS, HEADSET_DEFECTS
from benchqa.station.rehearsal import GOLDEN_UNITS
from benchqa.tui.dialogs import Ask, Pick, Read
from benchqa.tui.pane import Pane
from benchqa.tui.shell import Shell
from benchqa.tui.text import lines, plain

TRY, SET_UP = "Try the simulator", "Set up a sound card"

_OPERATOR = {
    "The line": {
        "Scan": "Seat the unit, then scan its serial, or type it and press Enter.",
        "PASS": "The unit met every check.",
        "FAIL": "The unit missed a check. The reason stands below.",
        "RETEST": "There is no verdict. Do as the reason says, and scan again.",
        "STOP": "No unit can be tested until you have done as the reason says.",
        "F8": "Choose the sequence, model and lot.",
        "Esc": "Silence the output and stop the test.",
        "Ctrl+Q": "Quit.",
    }
}
_EVERYWHERE = {
    "Esc": "Silence the output and stop; else go back.",
    "F9": "Give the simulator a defect.",
    "Ctrl+P": "The command palette: every action, themes, past messages.",
    "Ctrl+Q": "Quit. A run under way is stored as stopped.",
    "↑↓ ←→": "In a list of plots: choose one, and read values off it.",
}


def help_dialog(operator: bool, tabs: list[type[Pane]]) -> Read:
    moving = {f"{tabs[0].KEY} to {tabs[-2].KEY}": f"The tabs, with {tabs[-1].KEY}. Tab moves within one."}
    engineer = {"Everywhere": moving | _EVERYWHERE} | {tab.TITLE: tab.GUIDE for tab in tabs}
    rows: list[Content | str] = []
    for heading, keys in (_OPERATOR if operator else engineer).items():
        rows += ["", plain(heading, "bold")]
        rows += [plain(f"{key:<9}", "$text-primary") + plain(meaning) for key, meaning in keys.items()]
    return Read("Help", lines(*rows[1:]))


def welcome() -> Ask:
    text = (
        "benchqa measures headphones and loudspeakers, and passes or fails them.\n\n"
        f"The simulator needs no hardware. It calibrates itself and measures {GOLDEN_UNITS} good units. "
        "You accept the limits learned from them, pick a defect, and see it caught."
    )
    return Ask("Welcome to benchqa", text, TRY, SET_UP, "Look around")


async def pick_defect(app: Shell, first: str) -> bool:
    """Ask which fault the simulator's next units have. Return whether there was an answer."""
    options = {"": plain(f"{'none':<17}", "bold") + "A good unit"}
    for name, kind in FAULTS.items():
        style = "bold $text-error" if name in DEFECTS | HEADSET_DEFECTS else "bold $text-warning"
        options[name] = plain(f"{name:<17}", style) + kind.description
    text = f"The simulator's next units have it. From {next(iter(DISTURBANCES))} on, "
    menu = Pick("Pick a defect", text + "the bench is at fault, not the unit.", options, first)
    if (picked := await app.push_screen_wait(menu)) is not None:
        app.rig.defect = picked
        app.rig_changed()
    return picked is not None
