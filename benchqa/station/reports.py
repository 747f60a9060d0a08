"""Writes the reports, each as a PDF and, on request, as the CSV of its data."""

import logging
import threading
from collections.abc import Callable, Iterable
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from benchqa.errors import FileError, InputError
from benchqa.files.atomic import replace_file
from benchqa.files.names import safe_name
from benchqa.files.tables import write_csv
from benchqa.quality.gauge.study import Study
from benchqa.ranking.agreement import Panel
from benchqa.ranking.order import Ranking
from benchqa.record import Run
from benchqa.report import data, data_sheet
from benchqa.report.agreement import agreement_pdf
from benchqa.report.certificate import certificate_pdf
from benchqa.report.comparison import comparison_pdf
from benchqa.report.document import Layout
from benchqa.report.gauge import gauge_pdf
from benchqa.report.lot import lot_pdf
from benchqa.station.lots import lots_of
from benchqa.station.workspace import Workspace

if TYPE_CHECKING:
    from benchqa.store import Store

__all__ = [
    "Layout",
    "check_outputs",
    "write_agreement",
    "write_certificate",
    "write_comparison",
    "write_gauge",
    "write_lot",
]

_log = logging.getLogger("benchqa.report")
_PLAIN = Layout()
T = TypeVar("T")


def write_comparison(
    workspace: Workspace,
    ranking: Ranking,
    path: Path | None = None,
    *,
    layout: Layout = _PLAIN,
    csv: Path | None = None,
) -> Path:
    """Write a ranking's PDF and return its place. `path` is a file or a folder; by default, reports/."""
    check_outputs(path, csv)
    pdf = comparison_pdf(ranking, layout)
    return _write(pdf, path or workspace.reports_folder, "comparison", csv, data.of_comparison(ranking))


def write_agreement(
    workspace: Workspace, panel: Panel, path: Path | None = None, *, layout: Layout = _PLAIN
) -> Path:
    """Write the scores' agreement with a listening panel."""
    check_outputs(path, None)
    return _write(agreement_pdf(panel, layout), path or workspace.reports_folder, "agreement")


def write_certificate(
    workspace: Workspace,
    run: Run,
    path: Path | None = None,
    *,
    layout: Layout = _PLAIN,
    csv: Path | None = None,
    store: "Store | None" = None,
) -> Path:
    """Write one run's certificate, or the data sheet that its sequence asks for.

    Its calibration and limits come from `store`, or the workspace's.
    """
    check_outputs(path, csv)
    store = store or workspace.store
    calibration = _looked_up(store.calibration, run.calibration_id)
    sheet = data_sheet.is_wanted(run)
    draw = data_sheet.data_sheet_pdf if sheet else certificate_pdf
    pdf = draw(run, layout, calibration, _looked_up(store.limits, run.limits_id))
    stem = f"{'data-sheet' if sheet else 'certificate'}-{safe_name(run.model)}-{safe_name(run.serial)}"
    return _write(pdf, path or workspace.reports_folder, stem, csv, data.of_certificate(run))


def write_lot(
    workspace: Workspace,
    runs: Iterable[Run],
    path: Path | None = None,
    *,
    layout: Layout = _PLAIN,
    csv: Path | None = None,
    stop: threading.Event | None = None,
) -> Path:
    """Write the lot report of runs, oldest first, as `Store.runs` yields them. None is kept in memory."""
    check_outputs(path, csv)
    lots = lots_of(runs, stop)
    if not lots:
        raise InputError(
            "There is no production run to report: golden runs, studies and reanalyses do not count."
        )
    names = {name for lot in lots for name in lot.seen["lots"]} or {lot.statistics.model for lot in lots}
    stem = f"lot-{safe_name(names.pop())}" if len(names) == 1 else "lots"
    return _write(lot_pdf(lots, layout), path or workspace.reports_folder, stem, csv, data.of_lots(lots))


def write_gauge(
    workspace: Workspace, study: Study, path: Path | None = None, *, layout: Layout = _PLAIN
) -> Path:
    check_outputs(path, None)
    stem = f"gauge-{safe_name(study.name)}"
    return _write(gauge_pdf(study, layout), path or workspace.reports_folder, stem)


def check_outputs(path: Path | None, csv: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a name that would overwrite a file of another kind, as `-o *.wav` would, or an input."""
    if path is not None and path.suffix.lower() != ".pdf" and not path.is_dir():
        raise InputError(f"{path} is not the name of a PDF. End it in .pdf, or name a folder that exists.")
    if csv is not None and csv.suffix.lower() != ".csv":
        raise InputError(f"{csv} is not the name of a CSV file. End it in .csv.")
    for output in (file for file in (path, csv) if file is not None and file.is_file()):
        if any(file is not None and file.exists() and output.samefile(file) for file in inputs):
            raise InputError(f"{output} is one of the files to read. Choose another name to write to.")


def _looked_up(find: Callable[[str], T], key: str | None) -> T | None:
    try:
        return find(key) if key else None
    except InputError as error:
        _log.warning("%s The certificate gives only the id.", error)
        return None


def _write(
    pdf: bytes, place: Path, stem: str, csv: Path | None = None, table: data.Data | None = None
) -> Path:
    path = _claim(place, stem) if place.is_dir() else place
    try:
        with replace_file(path) as temporary:
            temporary.write_bytes(pdf)
    except BaseException:
        if path != place:
            path.unlink(missing_ok=True)
        raise
    if csv is not None and table is not None:
        write_csv(csv, *table)
    return path


def _claim(folder: Path, stem: str) -> Path:
    """Create a file of a new name, so that no report replaces another, even from a second program."""
    stem = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    for number in count(1):
        path = folder / (f"{stem}-{number}.pdf" if number > 1 else f"{stem}.pdf")
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError as error:
            raise FileError(
                f"{folder}: cannot be written ({error.strerror}). Choose another folder."
            ) from error
        break
    return path
