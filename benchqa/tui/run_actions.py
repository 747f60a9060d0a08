"""What can be done to a stored run."""

import asyncio
import tomllib
from contextlib import suppress
from functools import partial
from typing import Any

from benchqa.errors import InputError
from benchqa.record import Run, sequence_tables
from benchqa.station import diagnosis, listening
from benchqa.tui.dialogs import Ask, Field, Form, Pick
from benchqa.tui.pane import Pane
from benchqa.tui.pdf import write_pdf
from benchqa.tui.rig import Task
from benchqa.tui.text import plain


async def toggle_golden(pane: Pane, run_id: str) -> Run:
    run = await asyncio.to_thread(pane.store.get, run_id)
    if run.verdict == "fail" and not run.golden:
        text = f"{run.serial} failed. Limits learned from it may let its defect pass."
        if await pane.app.push_screen_wait(Ask("Mark as golden?", text, "Cancel", "Mark it")) != "Mark it":
            return run
    await asyncio.to_thread(pane.store.annotate, run.id, golden=not run.golden)
    now = "no longer" if run.golden else "now"
    pane.app.tell(f"{run.serial} is {now} golden. Limits change only when you learn them again.")
    return await asyncio.to_thread(pane.store.get, run.id)


async def edit_notes(pane: Pane, run_id: str) -> Run:
    run = await asyncio.to_thread(pane.store.get, run_id)

    def save(given: dict[str, Any]) -> Run:
        diagnosis.label(pane.station.workspace, run.id, given["label"] or None)
        pane.store.annotate(run.id, notes=given["notes"])
        return pane.store.get(run.id)

    fields = (
        Field("notes", "Notes", run.notes, "lines"),
        Field("label", "Defect found", run.label, hint="teaches the suggested causes"),
    )
    form = Form(f"{run.model} {run.serial}", fields, lambda given: asyncio.to_thread(save, given), "Save")
    return await pane.app.push_screen_wait(form) or run


async def write_certificate(pane: Pane, run_id: str) -> None:
    run = await asyncio.to_thread(pane.store.get, run_id)
    await write_pdf(pane, f"Certificate of {run.serial}", run)


async def listen(pane: Pane, run_id: str) -> None:
    run = await asyncio.to_thread(pane.store.get, run_id, True)
    captures = {
        f"Take {n}: {_step_name(run, capture.step)}": capture
        for n, take in enumerate(run.takes, 1)
        for capture in take.captures
    }
    if not captures:
        raise InputError(f"No capture of {run.serial} was kept. The sequence's keep_captures decides that.")
    name: str | None = next(iter(captures))
    if len(captures) > 1:
        menu = Pick("Listen", "Which capture?", {name: plain(name) for name in captures})
        name = await pane.app.push_screen_wait(menu)
    if name is None:
        return

    def play(task: Task) -> float:
        progress = partial(task.progress, f"Playing {run.serial}")
        return listening.play_capture(pane.station.session, captures[name], task.stop, progress)

    peak_dbfs = await pane.rig.run(f"Playing {run.serial}", play)
    silent = " The simulator makes no sound; a sound card does." * pane.rig.state.simulated
    pane.app.tell(f"Played {run.serial} at a peak of {peak_dbfs:.0f} dBFS.{silent}")


def _step_name(run: Run, place: int) -> str:
    with suppress(tomllib.TOMLDecodeError, LookupError):
        return f"{sequence_tables(run, 'steps')[place]['kind']}, step {place + 1}"
    return f"step {place + 1}"
