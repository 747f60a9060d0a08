"""Reports of runs that the simulated bench measured, read back and held against the store."""

import numpy as np
import pytest

from benchqa.store import RunFilter, Store
from tests.report.examples import pages
from tests.support import benchqa, shared

BRIEF_LAB = """
[[steps]]
kind = "sweep"
duration_s = 1.0
level_db_spl = 94.0
[[steps]]
kind = "music"
level_db_spl = 80.0
level_dbfs = -6.0
"""


def stored(tmp_path, **fields):
    with Store.open(tmp_path / "workspace" / "db") as store:
        return list(store.runs(RunFilter(**fields)))


def test_twelve_real_responses_played_real_music_give_a_ranked_pdf(tmp_path):
    curves = sorted(shared("field", "headphones", "over-ear").glob("*.csv"))
    music = shared("field", "music", "jazz-macleod-vibe-ace.flac")
    (tmp_path / "workspace" / "sequences").mkdir(parents=True)
    (tmp_path / "workspace" / "sequences" / "headphone-lab.toml").write_text(BRIEF_LAB, encoding="utf-8")
    outcome = benchqa("demo", *curves, "--music", music, "--duration", 2, "-o", tmp_path / "out.pdf")
    assert outcome.status == 0

    values = {run.model: run.values for run in stored(tmp_path, verdict="unjudged")}
    assert sorted(values) == sorted(curve.stem for curve in curves) and len(values) == 12
    fidelity = {model: (v["left.fidelity"] + v["right.fidelity"]) / 2 for model, v in values.items()}
    table = pages(tmp_path / "out.pdf")[0].partition("Satisfaction rank")[2]
    for model in sorted(fidelity, key=fidelity.get, reverse=True):
        _, found, table = table.partition(model)
        assert found and f"{fidelity[model]:.1f} unknown" in table[:200], model


@pytest.mark.parametrize(("sequence", "ear"), [("headphone-line", "left"), ("loudspeaker-line", "mic")])
def test_a_lines_certificates_and_lot_report_show_its_stored_numbers(tmp_path, sequence, ear):
    def line(serials, *options):
        return benchqa("line", sequence, "--model", "M", "--lot", "L", *options, stdin="\n".join(serials))

    assert benchqa("calibrate").status == line("GHIJKLMN", "--golden").status == 0
    assert benchqa("limits", "learn", sequence, "--model", "M").status == 0
    line("0123456789")
    assert line("W", "--fault", "imbalance=8").status == 1
    assert line("X", "--fault", "overload").status == 3
    judged = [run for run in stored(tmp_path, golden=False) if run.verdict in ("pass", "fail")]

    text = " ".join(pages(benchqa("report", "lot", "--json").objects[0]["pdf"]))
    assert f"{sum(run.verdict == 'pass' for run in judged)} of 11 units" in text
    assert "1 unit with only invalid or error runs (X)" in text
    key = f"{ear}.sensitivity_db_spl"
    levels = np.array([run.values[key] for run in judged])
    (check,) = (check for check in judged[-1].checks if check.key == key)
    ppk = min(levels.mean() - check.lower, check.upper - levels.mean()) / (3 * levels.std(ddof=1))
    row = text.partition(f"dB SPL 11 {levels.mean():.2f} ")[2].split()
    assert (row[1], row[2], row[5]) == (f"{check.lower:.2f}", f"{check.upper:.2f}", f"{ppk:z.2f}")

    certificate = pages(benchqa("report", "certificate", "--serial", "W", "--json").objects[0]["pdf"])
    assert len(certificate) <= 2 and "SIMULATED" in certificate[-1]
    numbers = f"{check.value:.2f} {check.lower:.2f} {check.upper:.2f} {check.margin:+.2f} dB SPL FAIL"
    assert numbers in certificate[0]
