"""A study in plain words, for the terminal, the screen and the PDF alike."""

from collections.abc import Sequence
from typing import get_args

from benchqa.quality.gauge.agreement import GOOD_KAPPA, POOR_KAPPA, Agreement
from benchqa.quality.gauge.anova import POOLING_ALPHA
from benchqa.quality.gauge.study import GOOD_PERCENT, UNFIT_PERCENT, Finding, Rating, Study
from benchqa.quality.gauge.type1 import CAPABLE, K_PERCENT, L_DEVIATIONS, LEAST_READINGS, Type1
from benchqa.wording import ABSENT, counted, listed, number

HEADER = ("Reading", "Rating", "R&R", "% tolerance", "% study", "ndc", "Cg")
_LEADS: dict[Rating, str] = {
    "unfit": "Do not trust this rig with",
    "marginal": "Trust this rig only away from the limits, or with a guard band, for",
    "unrated": "Only the verdicts can tell, and no R&R, for",
    "good": "This rig can be trusted with",
}
# A reading on the edge of a guard band of two deviations is truly outside 2.3 % of the time.
_GUARD_DEVIATIONS = 2
_USUAL_READINGS = 60
METHOD = (
    (
        "Gauge R&R",
        "The deviation of one reading from seating, noise and appraiser together, by crossed analysis of "
        "variance, following AIAG's Measurement Systems Analysis. An interaction of part and appraiser with "
        f"p above {POOLING_ALPHA} is pooled. A curve is studied at each judged point. Its worst counts.",
    ),
    (
        "Ratings",
        f"Six deviations against the tolerance (% tolerance): under {GOOD_PERCENT} is good, and over "
        f"{UNFIT_PERCENT} unfit. With one limit, three deviations against the way from the mean to it. With "
        "none, the rating goes by the share of all the variation (% study). ndc counts the classes into "
        "which the rig sorts these parts; 5 is wanted. Figures are rough: with 10 parts, 3 appraisers and "
        "3 trials, a true 20 % can read as 12 or 34.",
    ),
    (
        "Type 1",
        f"One part, measured many times. Cg is {K_PERCENT:g} % of the tolerance against {L_DEVIATIONS:g} "
        f"deviations, and should reach {CAPABLE}. Cgk also counts the bias, and needs the part's true value.",
    ),
    ("Kappa", f"Agreement beyond chance. Above {GOOD_KAPPA} is good, and below {POOR_KAPPA} poor."),
)


def summary(study: Study) -> list[tuple[Rating, str]]:
    """Return a sentence for each rating that occurs, the worst first. A check goes by its worst reading."""
    order: tuple[Rating, ...] = get_args(Rating)
    ratings: dict[str, Rating] = {}
    for found in sorted(study.findings, key=lambda found: order.index(found.rating)):
        ratings.setdefault(found.readings.check, found.rating)
    checks = {rating: [check for check, own in ratings.items() if own == rating] for rating in order}
    told = [(rating, f"{_LEADS[rating]}: {listed(names, 40)}.") for rating, names in checks.items() if names]
    # No R&R shows this, and readings that repeat well must not make up for it.
    if (agreed := study.agreement) and agreed.against and (missed := agreed.against[-1].miss_percent):
        told.insert(
            0, ("unfit", f"Do not trust these verdicts: bad parts passed in {missed:.1f} % of their trials.")
        )
    return told


def cautions(study: Study) -> list[str]:
    told = []
    if any(found.readings.learned for found in study.findings):
        told.append(
            "Learned limits serve as the tolerance of "
            f"{listed((f.readings.check for f in study.findings if f.readings.learned), 40)}. They already "
            "hold the rig's own scatter, so a specification is the better yardstick."
        )
    if study.design is not None and study.design.rows.size < _USUAL_READINGS:
        told.append(f"With only {study.design.rows.size} readings the figures are very rough. 90 are usual.")
    count = max((f.type1.readings for f in study.findings if f.type1), default=0)
    if 0 < count < LEAST_READINGS:
        told.append(f"The Type 1 study has {count} readings, and should have {LEAST_READINGS} or more.")
    if len({run.limits_id for run in study.runs}) > 1:
        told.append("The limits changed during the study. Their median serves as the tolerance.")
    if study.invalid_runs:
        told.append(f"{counted(study.invalid_runs, 'run')} had no verdict. They were left out.")
    return told


def row(found: Finding) -> tuple[str, ...]:
    crossed, readings = found.crossed, found.readings
    return (
        readings.title + readings.place(found.point) * bool(crossed),
        found.rating,
        readings.amount(crossed.grr) if crossed else ABSENT,
        number(found.percent_tolerance, 0),
        number(crossed.percent_study if crossed else None, 0),
        number(crossed.ndc if crossed else None, 0),
        number(found.type1.cg if found.type1 else None, 2),
    )


def explanation(found: Finding) -> str:
    """Say where a reading's scatter comes from, and what to do about it."""
    crossed, readings = found.crossed, found.readings
    told = []
    if crossed is None and found.type1 is None:
        told.append(
            "Most parts read only the noise floor, so go by the verdicts."
            if readings.only_noise
            else "Too few parts have this reading."
        )
    elif crossed is not None and not crossed.grr:
        told.append("No reading varied, so it is too coarse to rate. Go by the agreement of verdicts.")
    elif crossed is not None:
        sources = {
            "seating and noise": crossed.repeatability,
            "appraisers": crossed.appraiser,
            "appraisers with certain parts": crossed.interaction,
        }
        shares = [f"{readings.amount(size)} from {source}" for source, size in sources.items() if size]
        told.append(
            f"Its deviation is {listed(shares)}. The parts differ by {readings.amount(crossed.part)}."
        )
        if crossed.p_interaction is not None:
            model = "pooled" if crossed.pooled else "kept"
            told.append(f"The interaction is {model} (p = {crossed.p_interaction:.2g}).")
        if found.rating != "good":
            people = 2 * crossed.repeatability**2 < crossed.grr**2
            told.append(
                "Agree on one way to seat a unit." if people else "Steady the fixture, or widen the limits."
            )
        if found.rating == "marginal" and found.percent_tolerance and readings.quantity.unit != "%":
            told.append(f"A guard band of {readings.amount(_GUARD_DEVIATIONS * crossed.grr)} would cover it.")
        told += [f"{counted(found.parts_left_out, 'part')} had no such reading."] * bool(found.parts_left_out)
    always, sometimes = found.parts_failing
    if always or sometimes:
        told.append(
            f"{counted(always, 'part')} failed it every time, and {sometimes or 'none'} only at times."
        )
    elif found.rating == "unrated" and readings.failed:
        told.append("No part failed it. Include units that should.")
    return " ".join(told + (_of_type1(found.type1, found) if found.type1 else []))


def _of_type1(one: Type1, found: Finding) -> list[str]:
    amount = found.readings.amount
    if not one.sd:
        return [] if found.crossed else ["No reading varied, so it is too coarse to rate."]
    told = [] if found.crossed else [f"{one.readings} readings of one part deviate by {amount(one.sd)}."]
    if one.cg is None:
        told.append("Cg needs a tolerance.")
    if one.bias is not None and one.bias_interval_95 is not None:
        low, high = (amount(end, signed=True) for end in one.bias_interval_95)
        told.append(f"The bias is {amount(one.bias, signed=True)} (95 % interval {low} to {high}).")
    return told + [f"Cgk is {number(one.cgk, 2)}."] * (one.cgk is not None)


def of_agreement(agreed: Agreement) -> list[str]:
    split = agreed.split_parts
    told = [f"{agreed.parts - len(split)} of {agreed.parts} parts got the same verdict every time."]
    told += [f"These both passed and failed: {listed(split, 12)}."] * bool(split)
    if (kappa := agreed.fleiss_kappa) is None:
        told.append("All verdicts were alike, which proves little. Include bad and borderline units.")
    else:
        word = "good" if kappa > GOOD_KAPPA else "poor" if kappa < POOR_KAPPA else "fair"
        pairs = listed((f"{a} and {b} {number(own, 2)}" for a, b, own in agreed.between), 6)
        told.append(f"Agreement is {word}: kappa is {kappa:.2f}{f' (between {pairs})' * bool(pairs)}.")
    if agreed.against and (whole := agreed.against[-1]).bad_trials and not whole.miss_percent:
        proof = f"That only shows that fewer than {min(100, 300 / whole.bad_trials):.0f} % would."
        told.append(f"No bad part passed in {counted(whole.bad_trials, 'trial')}. {proof}")
    return told


AGAINST_HEADER = ("Against the known verdicts", "Kappa", "Parts always right", "Misses", "False alarms")


def against_rows(agreed: Agreement) -> list[Sequence[str]]:
    def percent(value: float | None) -> str:
        return ABSENT if value is None else f"{value:.1f} %"

    return [
        (
            "All" if each.appraiser is None else each.appraiser or "The appraiser",
            number(each.kappa, 2),
            "{:.0f} % ({:.0f} to {:.0f})".format(each.effectiveness_percent, *each.effectiveness_interval_95),
            percent(each.miss_percent),
            percent(each.false_alarm_percent),
        )
        for each in agreed.against
    ]
