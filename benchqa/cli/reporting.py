"""The options and the printed ranking that the commands which write a PDF share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from benchqa.cli.common import FieldName, print_table, say, tell

if TYPE_CHECKING:
    from benchqa.station.compare import Ranking


class PaperName(StrEnum):
    a4 = "a4"
    letter = "letter"


class KindName(StrEnum):
    over_ear = "over-ear"
    in_ear = "in-ear"
    loudspeaker = "loudspeaker"


class DeviceName(StrEnum):
    headphone = "headphone"
    loudspeaker = "loudspeaker"


def option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, rich_help_panel=panel, **settings)


_LEFT_OUT_LINES = 10
_BY_HELP = (
    "A value such as listener_score, or a mix such as fidelity=3,thd_max_percent=1. "
    "Add :higher or :lower for the direction."
)
_KIND_HELP = "Chooses the preference model. Default: in-ear if the target's name says so, else over-ear."
SourceOption = Annotated[Path | None, typer.Option(metavar="MUSIC", help="The music that was played.")]
FullScaleOption = Annotated[
    float | None, typer.Option(help="The dB SPL of a sine of peak 1.0 in the recordings.")
]
FieldOption = Annotated[
    FieldName, typer.Option(help="Where they were recorded. Recordings from a HATS need 'eardrum'.")
]
ByOption = Annotated[str | None, option("Ranking", _BY_HELP, "--by", metavar="VALUE")]
TargetOption = Annotated[
    Path | None, option("Ranking", "A target curve: adds deviation and predicted preference.", "--target")
]
KindOption = Annotated[KindName | None, option("Ranking", _KIND_HELP, "--kind", case_sensitive=False)]
_DEVICE_HELP = "Whose preferred response the listener score takes. Default: a loudspeaker in the free field."
DeviceOption = Annotated[DeviceName | None, option("Ranking", _DEVICE_HELP, "--device", case_sensitive=False)]
MixedOption = Annotated[
    bool, option("Ranking", "Rank despite different music, rigs or corrections.", "--allow-mixed")
]
OutputOption = Annotated[
    Path | None,
    option("The PDF", "A .pdf file or a folder; else the workspace's reports/.", "--output", "-o"),
]
CsvOption = Annotated[Path | None, option("The PDF", "Also write its data to this .csv file.", "--csv")]
PaperOption = Annotated[PaperName, option("The PDF", "A4 by default.", "--paper", case_sensitive=False)]
TitleOption = Annotated[str | None, option("The PDF", "A title of your own.", "--title")]
LogoOption = Annotated[Path | None, option("The PDF", "A PNG or JPEG for the first page.", "--logo")]


def print_ranking(ranking: "Ranking") -> None:
    """Print the table that page one of the PDF shows, with its footnotes."""
    from benchqa.ranking import summary, values

    header = ("Rank", "Product", *summary.column_titles(ranking), "Where it departs")
    rows = ((e.rank_text, e.name, *summary.figures(ranking, e), e.sentence) for e in ranking.entries)
    print_table(header, rows, summary.subtitle(ranking) + " (simulated)" * ranking.simulated)
    if parts := values.parts(ranking):
        by_part = ((e.name, *(values.part_cell(e, part) for part in parts)) for e in ranking.entries)
        print_table(("Product", *(part.short for part in parts)), by_part, values.PARTS_TITLE)
    for sentence in summary.other_orders(ranking):
        say(sentence)
    for note in summary.footnotes(ranking):
        say(note, "dim")


def print_warnings(ranking: "Ranking", *, left_out: bool = True) -> None:
    for warning in ranking.warnings:
        tell(f"Warning: {warning}", "yellow")
    if left_out:
        for name, reason in ranking.left_out[:_LEFT_OUT_LINES]:
            tell(f"Left out {name}: {reason}", "yellow")
        if len(ranking.left_out) > _LEFT_OUT_LINES:
            tell(f"Left out {len(ranking.left_out) - _LEFT_OUT_LINES} more.", "yellow")
