"""The main job on the simulator, through the commands."""

import numpy as np
import pytest
from pypdf import PdfReader

from benchqa.bench.simulator_settings import DEMO_MODELS
from benchqa.cli.run import _print_headlines
from benchqa.metrics.catalog import METRICS
from benchqa.record import Run, Take
from benchqa.report.certificate import certificate_pdf
from benchqa.report.document import Layout
from benchqa.station.workspace import Workspace
from tests.report.examples import pages
from tests.support import benchqa


def test_the_demo_stores_five_headphones_and_ranks_them_in_a_pdf():
    outcome = benchqa("demo", "--duration", 2.5, "--json")
    ranked = outcome.objects
    assert outcome.status == 0 and len(ranked) == 5
    stored = {run["model"]: run for run in benchqa("runs", "--json").objects}
    assert set(stored) == set(DEMO_MODELS) and all(
        run["simulated"] and run["takes"] == 3 for run in stored.values()
    )
    order = sorted(stored, key=lambda model: -stored[model]["values"]["listener_score"])
    assert order == [row["name"] for row in ranked]
    # The first is built nearly flat and clean, and the last narrow and distorted.
    assert (order[0], order[-1]) == ("Sim Studio", "Sim Budget")
    page = PdfReader(ranked[0]["report"]).pages[0].extract_text()
    assert sorted(order, key=page.rindex) == order and "Simulated" in page
    assert "Parts of the predicted listener score" in page and "By fidelity the order differs" in page
    for metric in (metric for metric in METRICS.values() if metric.by_default):
        channels = (
            ("", "source_both.") if metric.binaural else ("left.", "right.", "source_left.", "source_right.")
        )
        assert {channel + metric.quantities[0].name for channel in channels} <= set(
            stored["Sim Bass"]["values"]
        )


def test_a_loudspeaker_is_measured_through_a_gate():
    with Workspace() as workspace:
        workspace.bench_file.write_text("[simulator]\nunit_spread_db = 0\nreseat_spread_db = 0\n")
        benchqa("calibrate")
        outcome = benchqa(
            "run", "loudspeaker-lab", "--model", "L", "--serial", "1", "--duration", 2, "--json"
        )
        assert outcome.status == 0, outcome.stdout
        response = workspace.store.get(outcome.objects[0]["id"]).curves["mic.response_db_spl"]
    assert np.isnan(response.y[response.x < 200]).all()
    # 109 dB SPL at 1 V, driven with 0.1414 V. The floor's echo would ripple it by 1.6 dB.
    assert response.y[response.x > 500] == pytest.approx(109 + 20 * np.log10(0.1414), abs=0.15)


def test_the_simulator_repeats_itself_from_its_seed(tmp_path):
    def values(folder, seed):
        (folder := tmp_path / folder).mkdir()
        (folder / "bench.toml").write_text(f"[simulator]\nseed = {seed}\n")
        benchqa("calibrate", "--workspace", folder)
        arguments = ("headphone-line", "--model", "M", "--serial", "1", "--golden", "--json")
        return benchqa("run", *arguments, "--workspace", folder).objects[0]["values"]

    assert values("a", 4) == values("b", 4) != values("c", 5)


@pytest.mark.parametrize(
    ("faults", "failing"),
    [((), set()), (("--fault", "swapped"), {"channel order"}), (("--fault", "no_stimulus"), {"signal"})],
)
def test_doctor_on_the_simulator(faults, failing):
    outcome = benchqa("doctor", "--json", *faults)
    assert outcome.status == bool(failing)
    assert {finding["test"] for finding in outcome.objects if not finding["passed"]} == failing


def test_doctor_finds_noise():
    with Workspace() as workspace:
        workspace.bench_file.write_text("[simulator]\nnoise_db_spl = 55\n")
    assert "noise" in {
        finding["test"] for finding in benchqa("doctor", "--json").objects if not finding["passed"]
    }


def test_a_headline_that_a_plug_in_estimated_says_so(capsys):
    take = Take(
        values={"left.loudness_sone": 20.0, "left.fidelity": 99.0}, estimated={"left.loudness_sone": 1.0}
    )
    _print_headlines(Run(model="M", serial="1", origin="simulated", verdict="unjudged", takes=(take,)))
    marked = {row.split()[0]: "(estimated)" in row for row in capsys.readouterr().out.splitlines()}
    assert marked["Loudness"] and not marked["Fidelity"]


def test_a_run_and_its_certificate_show_each_metric_that_was_asked_for(capsys):
    values = {"left.sharpness_acum": 1.5, "right.sharpness_acum": 1.7, "source_left.sharpness_acum": 1.1}
    take = Take(
        values=values | {"left.ecma_roughness_asper_hms": 0.25, "mic.fs_hz": 71.0, "mic.max_level_v": 0.7}
    )
    run = Run(model="M", serial="1", origin="simulated", verdict="unjudged", takes=(take,))
    _print_headlines(run)
    printed = " ".join(capsys.readouterr().out.split())
    assert "Sharpness 1.50 acum 1.70 acum" in printed and "1.10" not in printed
    for text in (printed, " ".join(pages(certificate_pdf(run, Layout(), None, None)))):
        assert [value for value in ("1.70 acum", "0.25", "71.0 Hz", "0.700 V") if value not in text] == []
