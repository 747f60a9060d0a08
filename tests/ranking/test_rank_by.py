from dataclasses import replace
from pathlib import Path

import pytest

from benchqa.errors import InputError
from benchqa.ranking import summary
from benchqa.record import Run, Take
from benchqa.report import data
from benchqa.sequence.loading import Sequence
from benchqa.station.compare import rank


def sequence(rank_by):
    text = f'rank_by = {rank_by}\nsteps = [{{ kind = "sweep" }}, {{ kind = "music", name = "jazz" }}]'
    return Sequence.parse(text, "mine", Path())


def runs(rank_by=None):
    conditions = sequence(rank_by).conditions if rank_by else {}
    return [
        Run(
            model=model,
            serial="1",
            origin="live",
            verdict="unjudged",
            conditions=conditions,
            takes=(Take(values={"left.thd_max_percent": thd, "jazz.left.fidelity": fidelity}),),
        )
        for model, thd, fidelity in (("Clean", 0.1, 70), ("Faithful", 2.0, 90))
    ]


def names(ranking):
    return [entry.name for entry in ranking.entries]


def test_a_sequence_orders_its_runs_and_the_caller_overrides_it():
    named = runs('"thd_max_percent"')
    assert names(rank(named)) == ["Clean", "Faithful"]
    assert names(rank(named, by="fidelity")) == names(rank(runs())) == ["Faithful", "Clean"]
    assert names(rank(runs('"thd_max_percent:higher"'))) == ["Faithful", "Clean"]


def test_further_values_stand_beside_the_first_and_say_when_they_disagree():
    ranking = rank(runs('["jazz.fidelity", "thd_max_percent"]'))
    assert summary.column_titles(ranking)[:3] == ["Fidelity, jazz", "Spread", "Highest THD (%)"]
    assert float(summary.figures(ranking, ranking.entries[0])[2]) == 2
    assert summary.other_orders(ranking) == ["By highest THD the order differs: 1. Clean, 2. Faithful."]
    assert summary.other_orders(rank(runs('["fidelity", "thd_max_percent:higher"]'))) == []


def test_earlier_runs_keep_the_earlier_order_until_they_are_reanalysed():
    old, new = runs(), runs('"thd_max_percent"')
    assert names(rank([old[0], new[1]])) == ["Clean", "Faithful"]
    old[0] = replace(old[0], takes=(Take(values={"jazz.left.fidelity": 70}),))
    mixed = rank([old[0], new[1]])
    assert names(mixed) == ["Faithful", "Clean"]
    assert "reanalyze" in mixed.warnings[0]
    again = replace(new[0], reanalysis_of=old[0].id)
    assert names(rank([old[0], again, new[1]])) == ["Clean", "Faithful"]


@pytest.mark.parametrize(
    ("rank_by", "said"),
    [
        ('"fidelty"', "fidelity"),
        ('"thd_percent"', "No step gives a single value"),
        ('"rock.fidelity"', "step's name"),
        ('"mic.fidelity"', "no channel 'mic'"),
        ('"loudness_sone"', "which way"),
        ('["fidelity=0"]', "weight"),
        ('""', "No value is named"),
    ],
)
def test_a_mistake_shows_when_the_sequence_loads(rank_by, said):
    with pytest.raises(InputError, match=f"rank_by.*{said}"):
        sequence(rank_by)


def test_a_named_steps_fidelity_has_one_column():
    assert summary.column_titles(rank(runs())) == ["Fidelity, jazz", "Spread"]


@pytest.mark.parametrize("by", ["jazz.fidelity", "fidelity=1,thd_max_percent=1"])
def test_a_score_that_rests_on_an_estimate_says_so_in_the_csv(by):
    exact, fast = runs()
    fast = replace(fast, takes=(replace(fast.takes[0], estimated={"jazz.left.fidelity": 1.0}),))
    ranking = rank([exact, fast], by=by)
    scores = (row for row in data.of_comparison(ranking).rows if row[2] == ranking.criterion.name)
    assert {row[1]: row[-1] for row in scores} == {"Clean": False, "Faithful": True}
