from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import Field, ValidationError, model_validator

from benchqa.errors import InputError
from benchqa.files.settings import StrictModel, parse_toml
from benchqa.files.text import read_text


class Sweep(StrictModel):
    kind: Literal["sweep"]
    level_db_spl: float = Field(le=120)
    band_hz: tuple[float, float] = (20, 20_000)
    repeats: int = 1

    @model_validator(mode="after")
    def _rising(self):
        if self.band_hz[0] >= self.band_hz[1]:
            raise ValueError("The band must rise. Swap its ends.")
        return self


class Music(StrictModel):
    kind: Literal["music"]
    music: Path
    gain_db: float | Literal["auto"] = "auto"


class Rig(StrictModel):
    field: Literal["free", "diffuse"] = "free"
    exclusive: bool = False
    default: int = 0
    database: str = ""


class Plan(StrictModel):
    name: str = ""
    rig: Rig | None = None
    ears: dict[str, Rig] = Field(default_factory=dict)
    steps: tuple[Annotated[Sweep | Music, Field(discriminator="kind")], ...] = Field((), min_length=1)


SWEEP = '[[steps]]\nkind = "sweep"\nlevel_db_spl = 94\n'
MUSIC = '[[steps]]\nkind = "music"\n'
GOOD = f"name = \"Kopfhörer\"\n{SWEEP}band_hz = [50, 1e4]\n{MUSIC}music = 'a.wav'\n"


def message(text):
    with pytest.raises(InputError) as caught:
        parse_toml(text, Plan, "plan.toml")
    assert str(caught.value).startswith("plan.toml")
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_by_notepad_reads_the_same(tmp_path, encoding):
    (tmp_path / "plan.toml").write_text(GOOD, encoding=encoding, newline="\r\n")
    plan = parse_toml(read_text(tmp_path / "plan.toml"), Plan, "plan.toml")
    assert plan.name == "Kopfhörer"
    assert plan.steps == (
        Sweep(kind="sweep", level_db_spl=94.0, band_hz=(50.0, 10_000.0)),
        Music(kind="music", music=Path("a.wav")),
    )


def test_settings_are_frozen_and_survive_json():
    plan = parse_toml(GOOD, Plan, "plan.toml")
    assert Plan.model_validate_json(plan.model_dump_json()) == plan
    with pytest.raises(ValidationError):
        plan.name = "other"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SWEEP + SWEEP.replace("94", "130"), "steps[2].level_db_spl is 130. Give a value of at most 120."),
        (SWEEP.replace("94", '"94"'), 'steps[1].level_db_spl is "94". Give a number, without quotes.'),
        (SWEEP.replace("94", "true"), "steps[1].level_db_spl is true. Give a number."),
        (SWEEP.replace("94", "nan"), "steps[1].level_db_spl is nan. Give a finite number."),
        (SWEEP + "repeats = 2.5", "steps[1].repeats is 2.5. Give a whole number."),
        (SWEEP + 'band_hz = [20, "1"]', 'steps[1].band_hz[2] is "1". Give a number, without quotes.'),
        (SWEEP + "band_hz = [1, 2, 3]", "steps[1].band_hz is a list of 3. Give at most 2 items."),
        (SWEEP + "band_hz = [90, 20]", "steps[1]: The band must rise. Swap its ends."),
        (SWEEP.replace("_spl", ""), "steps[1].level_db is not a known key. Did you mean 'level_db_spl'?"),
        (
            SWEEP.replace("sweep", "swep"),
            "steps[1].kind is \"swep\", which is not known. Did you mean 'sweep'?",
        ),
        (SWEEP.replace("kind", "knid"), "steps[1].kind is missing. Add it, or check its spelling."),
        (SWEEP + "gain_db = 1", "Choose from: band_hz, kind, level_db_spl, repeats."),
        (MUSIC, "steps[1].music is missing. Add it."),
        (MUSIC + "music = 3", "steps[1].music is 3. Give a path in quotes."),
        (MUSIC + "music = 'a'\ngain_db = 'aut'", "Did you mean 'auto'? Or give a number."),
        ("[steps]\nkind = 'music'", "[[double brackets]]."),
        ("steps = []", "steps is a list of 0. Give at least 1 item."),
        ("[rig]\nfield = 'Difuse'", "rig.field is \"Difuse\". Did you mean 'diffuse'?"),
        ("[rig]\nexclusive = 1", "rig.exclusive is 1. Give true or false."),
        ("[rig]\ndefault = '1'", 'rig.default is "1". Give a whole number, without quotes.'),
        ("[ears.left]\nfeild = 'free'", "ears.left.feild is not a known key. Did you mean 'field'?"),
    ],
)
def test_a_mistake_is_named_once_with_its_remedy(text, expected):
    assert message(text).endswith(expected)
    assert "\n" not in message(text)


def test_all_mistakes_come_in_one_message():
    assert message("nmae = 'a'\n[rig]\nfield = 3").startswith("plan.toml has 2 mistakes:\n")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (r'name = "C:\Users\me\a.wav"', "single quotes"),
        (r'name = "C:\temp\new.wav"', "single quotes"),
        (r'name = "tracks\bass.flac"', "single quotes"),
        ("name = “left”", "curly"),
        ("level = 94,5", "decimal point"),
        ("level =\xa094", "non-breaking"),
        ("level = −3", "minus"),
        ("level = 94 dB", "number alone"),
        ("fast = True", "lower case"),
        ("name = left", "in quotes"),
        ("name: 3", "equals sign"),
        ("a = 1\na = 2", "twice"),
        ("a = [1,", "line 2"),
    ],
)
def test_typing_habits_get_a_hint(line, hint):
    assert hint in message(f"# A plan\n{line}\n")


@pytest.mark.parametrize(
    "line",
    [
        'database = "postgresql://me:s3cret@host/db',
        "database = postgresql://me:s3cret@host/db",
        'exclusive = "postgresql://me:s3cret@host/db"',
        'database = "host=db password=s3cret',
        r'database = "postgresql://me:s3cret\q@host/db"',
    ],
)
def test_a_password_is_not_repeated(line):
    with pytest.raises(InputError) as caught:
        parse_toml(f"[rig]\n{line}\n", Plan, "bench.toml")
    assert "s3cret" not in str(caught.value)
    assert caught.value.__cause__ is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param("a = " + "[" * 100_000, "nested", id="lists"),
        pytest.param("a" + ".a" * 100_000 + " = 1", "nested", id="keys"),
        pytest.param("#" * 5_000_000, "too large", id="size"),
        pytest.param("a = " + "9" * 400, "too large", id="number"),
        pytest.param("a = " + "9" * 5000, "not valid", id="digits"),
    ],
)
def test_limits(text, cause):
    assert cause in message(text)
