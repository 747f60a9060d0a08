"""The AIAG manual's worked examples, and what theory says of a study."""

import csv
from dataclasses import asdict

import numpy as np
import pytest

from benchqa.quality.gauge.anova import crossed
from benchqa.quality.gauge.table import of_file
from benchqa.quality.gauge.type1 import type1
from tests.support import shared


def rows(name):
    with shared("reference", "gauge", name).open() as file:
        return list(csv.DictReader(file))


def study(name, **options):
    return of_file(shared("reference", "gauge", name), **options)


def of_crossed(y, **options):
    found = crossed(y, **options)
    figures = dict(zip(("ss_part", "ss_appraiser", "ss_interaction", "ss_error"), found.squares, strict=True))
    for name in ("repeatability", "appraiser", "interaction", "grr", "part", "total"):
        share = getattr(found, name) / found.total
        figures[f"sd_{name}"], figures[f"study_percent_{name}"] = getattr(found, name), 100 * share
        figures[f"contribution_percent_{name}"] = 100 * share**2
    figures |= {"ss_total": sum(found.squares), "tolerance_percent_grr_for_8": found.percent_tolerance(8)}
    return figures | asdict(found) | {"ndc": found.ndc, "study_percent_grr": found.percent_study}


def our_figures():
    y = np.array([float(row["value"]) for row in rows("aiag-crossed.csv")]).reshape(10, 3, 3)
    twisted = y.copy()
    twisted[:, 1] += np.tile([0.4, -0.4], 5)[:, None]
    agreed = study("aiag-attribute.csv").agreement
    bias = study("aiag-bias.csv", reference=6.0).findings[0].type1
    jasp = [float(row["value"]) for row in rows("jasp-type1.csv")]
    cases = {
        "pooled": of_crossed(y),
        "not pooled": of_crossed(y, alpha=1.0),
        "B plus 0.4 on odd parts and minus 0.4 on even": of_crossed(twisted),
        "all nine ratings": asdict(agreed),
        "reference 6.00": asdict(bias)
        | dict(zip(("bias_lower", "bias_upper"), bias.bias_interval_95, strict=True)),
        "reference -4; tolerance 15; K 20; L 6": asdict(
            study("jasp-type1.csv", reference=-4, tolerance=15).findings[0].type1
        ),
        "reference -4; tolerance 15; K 15; L 4": asdict(type1(np.array(jasp), 15, -4, 15, 4)),
    }
    cases |= {f"{a} against {b}": {"kappa": kappa} for a, b, kappa in agreed.between}
    for each in agreed.against:
        low, high = each.effectiveness_interval_95
        ends = {"effectiveness_lower_percent": low, "effectiveness_upper_percent": high}
        cases[f"{each.appraiser or 'all'} against reference"] = asdict(each) | ends
    for name, each in study("aiag-crossed.csv").findings[0].offsets:
        cases[f"{name} minus A as stations"] = asdict(each) | {"offset_half_width_95": each.half_width_95}
    return cases


def test_every_reference_result():
    ours, answers = our_figures(), rows("results.csv")
    assert len(answers) > 70
    for row in answers:
        due = float(row["published"] or row["recomputed"])
        assert abs(ours[row["case"]][row["quantity"]] - due) <= float(row["tolerance"]) + 1e-12, row


def test_a_large_study_finds_the_deviations_that_made_it():
    normal = np.random.default_rng(1).normal
    y = normal(90, 2, (300, 1, 1)) + normal(0, 0.5, (1, 300, 1)) + normal(0, 0.3, (300, 300, 1))
    found = crossed(y + normal(0, 0.2, (300, 300, 2)))
    assert (found.part, found.appraiser) == pytest.approx((2, 0.5), rel=0.12)  # Three standard errors.
    assert (found.interaction, found.repeatability) == pytest.approx((0.3, 0.2), rel=0.01)


def test_one_appraiser_has_no_reproducibility():
    found = crossed(np.array([[[1.0, 3.0]], [[11.0, 13.0]]]))
    assert (found.grr**2, found.part**2, found.appraiser) == pytest.approx((2, (100 - 2) / 2, 0))


def test_readings_that_never_vary_are_no_perfect_gauge():
    found = crossed(np.broadcast_to(np.array([0.1, 0.7, 94.3])[:, None, None], (3, 3, 3)))
    assert (found.percent_study, found.ndc, found.percent_tolerance(1.0)) == (None, None, None)


def test_real_reseats_scatter_as_their_notes_say(tmp_path):
    with shared("field", "headphone-reseats", "readings.csv").open() as file:
        left = [row for row in csv.DictReader(file) if row["unit"].startswith("K601") and row["ear"] == "L"]
    path = tmp_path / "reseats.csv"
    path.write_text(
        "part,trial,value\n" + "".join(f"{r['unit']},{r['seating']},{r['db_50_hz']}\n" for r in left)
    )
    within = np.array([float(row["db_50_hz"]) for row in left]).reshape(3, 10).var(axis=1, ddof=1).mean()
    (found,) = of_file(path, tolerance=6).findings
    assert found.crossed.grr == pytest.approx(np.sqrt(within)) and found.rating == "unfit"


@pytest.mark.parametrize("parts", [("left", "right", "spare"), ("gold", "#2", "#3")])
def test_a_verdict_in_words_is_never_taken_for_a_remark_or_a_row_of_units(tmp_path, parts):
    lines = [f"{part},{verdict}\n" for part in parts for verdict in ("pass", "FAIL")]
    (tmp_path / "verdicts.csv").write_text("part,verdict\n" + "".join(lines) + "# by ear\n")
    assert of_file(tmp_path / "verdicts.csv").agreement.split_parts == parts
