import pytest

from benchqa import Curve
from benchqa.ranking import summary, values
from benchqa.record import Trace
from benchqa.report.comparison import comparison_pdf
from benchqa.report.document import Layout
from benchqa.station.compare import MixedConditionsError, Target, rank
from tests.report.examples import CONDITIONS, HZ, bump, music_take, pages, run_of

BASS_DB = bump(60, 8, 1.0)


def liked(model, fidelity, balance, cleanness=100.0, response_db=0 * HZ, preferred="ours", **more):
    take = music_take(fidelity, **more)
    parts = {"tonal_balance": balance, "cleanness": cleanness, "score": balance * cleanness / 100}
    take.values.update({f"listener_{name}": value for name, value in parts.items()})
    take.curves.update({f"{ear}.listener_response_db": Trace(HZ, response_db) for ear in ("left", "right")})
    return run_of(model, take, conditions=CONDITIONS | {"preferred": preferred})


def test_the_default_order_stays_and_says_that_listeners_would_differ():
    ranking = rank([liked("Flat", 99, 60), liked("Warm", 90, 90)])
    assert [entry.name for entry in ranking.entries] == ["Flat", "Warm"]
    assert summary.other_orders(ranking) == [
        "By predicted listener score the order differs: 1. Warm, 2. Flat."
    ]


def test_page_one_says_why_a_product_lost_and_which_gaps_are_small():
    runs = [liked("Best", 80, 90), liked("Near", 90, 85), liked("Hissy", 70, 80, 50)]
    ranking = rank(runs, by="listener_score")
    assert [entry.name for entry in summary.small_gaps(ranking)] == ["Near"]
    lost_by = [values.chief_loss(entry, ranking) for entry in ranking.entries]
    assert [part and part.short for part in lost_by] == [None, "Tonal balance", "Distortion and noise"]
    page = pages(comparison_pdf(ranking, Layout()))[0]
    for said in (
        "That difference is small",
        "2. Near 85 100 5.0, small",
        "3. Hissy 80 50 45.0",
        "a prediction",
    ):
        assert said in page


def test_a_users_target_replaces_ours_for_stored_runs():
    runs = [liked("Flat", 99, 90, preferred="flat"), liked("Bassy", 90, 60, 80, BASS_DB)]
    with pytest.raises(MixedConditionsError, match="preferred response"):
        rank(runs, by="listener_score")
    best, other = rank(runs, by="listener_score", target=Target(Curve(HZ, 70 + BASS_DB))).entries
    assert (best.name, best.score) == ("Bassy", pytest.approx(80, abs=0.1)) and other.score < 70


def test_other_values_lead_with_those_that_differ():
    runs = [
        liked(m, 90, 90, thd_max_percent=thd, laeq_db=db) for m, thd, db in (("A", 1, 80), ("B", 2, 80.2))
    ]
    topics = values.by_topic(rank(runs))
    assert list(topics) == ["Distortion", values.ALIKE] and topics["Distortion"] == ["thd_max_percent"]
    assert {"laeq_db", "sharpness_acum"} <= set(topics[values.ALIKE])


def test_scores_that_order_the_products_are_not_called_alike():
    assert "fidelity" not in values.by_topic(rank([liked("A", 99, 90), liked("B", 95, 90)]))[values.ALIKE]
