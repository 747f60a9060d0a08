"""Finds a sequence by name, and reads it with every file that it names, so that nothing fails later."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomlkit

from benchqa.dsp.digest import digest
from benchqa.errors import InputError, did_you_mean
from benchqa.files.atomic import replace_file
from benchqa.files.masks import SIDES, Side, read_mask
from benchqa.files.settings import MAX_TOML_BYTES
from benchqa.files.text import read_text
from benchqa.limits.rules import Points, Rule
from benchqa.sequence import rank_by
from benchqa.sequence.definition import MAX_SOUND_S, Definition, parse
from benchqa.steps.step import Setup

# The wheel carries the checkout's sequences/ inside the package.
_SHIPPED = next(
    (p for p in (Path(__file__).with_name("shipped"), Path(__file__).parents[2] / "sequences") if p.is_dir()),
    Path(__file__).with_name("shipped"),
)
_KEPT = "editions"
"""The folder of earlier editions, as NAME@1.toml. They never change: stored limits rest on them."""
_WITH_EDITION = re.compile(r"(.+)@([0-9]{1,6})")
_WORDING = {"cause", "marginal", "guard", "live_only"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Sequence:
    name: str
    text: str
    folder: Path
    """Where the files that it names are looked for."""
    definition: Definition
    masks: dict[tuple[str, Side], Points]
    """What its checks' curve files hold, by the check's name and the side."""
    edition: int | None = None
    """Of a shipped sequence, from 1. A user's own file has none."""
    pinned: bool = False
    """Whether this very edition was asked for. Otherwise a model's own edition takes its place."""
    changes: tuple[dict[str, Any], ...] = ()
    """What `changed` was given, to be applied to the other editions too."""

    @classmethod
    def parse(cls, text: str, name: str, folder: Path, shown: str | None = None) -> Self:
        """Read a sequence's text. Errors start with `shown`, or else the name."""
        shown = shown or name
        definition = parse(text, shown)
        try:
            re.compile(definition.serial_pattern)
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(
                f"{shown}: serial_pattern is no regular expression ({error}). Write it as 'SN[0-9]{{6}}'."
            ) from None
        # Before any file is read, since they could fill the memory.
        stated_s = sum(getattr(step, "duration_s", None) or 0 for step in definition.sounding.values())
        _require_bearable(stated_s, definition, shown)
        masks: dict[tuple[str, Side], Points] = {}
        where = ""
        try:
            for place, step in enumerate(definition.steps):
                where = f"step {place + 1}"
                step.load(_setup(definition, name, place, folder))
            for rule in definition.checks:
                where = f"check '{rule.name}'"
                masks |= _read_masks(rule, folder)
        except InputError as error:
            raise type(error)(f"{shown}, {where}: {error}") from error
        made = cls(name=name, text=text, folder=folder, definition=definition, masks=masks)
        _require_bearable(made.duration_s, definition, shown)
        return made

    def changed(
        self,
        *,
        music: Path | None = None,
        start_s: float | None = None,
        duration_s: float | None = None,
        **settings: Any,
    ) -> Self:
        """Return it with other music or top-level settings. Its text changes too, since runs keep that."""
        change = {"music": music, "start_s": start_s, "duration_s": duration_s, **settings}
        excerpt = {"file": music and str(music.resolve()), "start_s": start_s, "duration_s": duration_s}
        excerpt, settings = (
            {k: v for k, v in given.items() if v is not None} for given in (excerpt, settings)
        )
        if not excerpt and not settings:
            return self
        places = [place for place, step in self.definition.sounding.items() if step.takes_music]
        if excerpt and not places:
            raise InputError(f"The sequence {self.name} plays no music. Leave the music's options out.")
        document: Any = tomlkit.parse(self.text)
        document.update(settings)
        for place in places:
            document["steps"][place].update(excerpt)
        made = self.parse(tomlkit.dumps(document), self.name, self.folder)
        return replace(made, edition=self.edition, pinned=self.pinned, changes=(*self.changes, change))

    @cached_property
    def editions(self) -> tuple["Sequence", ...]:
        """Every edition with the same changes, oldest first. A user's own file is alone."""
        if self.edition is None:
            return (self,)
        found: list[Sequence] = []
        for number, path in _edition_files(self.name).items():
            other: Sequence = self
            with suppress(InputError):  # Other music does not suit an edition that plays none.
                if number != self.edition:
                    other = replace(_read(path, self.name), edition=number, pinned=True)
                    for change in self.changes:
                        other = other.changed(**change)
                found.append(other)
        return tuple(found)

    @property
    def title(self) -> str:
        """The name that loads this very edition, where there are several."""
        return f"{self.name}@{self.edition}" if len(self.editions) > 1 else self.name

    @property
    def duration_s(self) -> float:
        """How long one take sounds."""
        return sum(step.length_s for step in self.definition.sounding.values())

    @property
    def needs_limits(self) -> bool:
        return any(rule.needs_golden_units for rule in self.definition.checks)

    @cached_property
    def conditions(self) -> dict[str, str]:
        """What must match for two runs to be comparable, apart from the rig, and what ranks them."""
        definition = self.definition
        shares = [step.fingerprint() for step in definition.steps]

        def every(part: str) -> list[object]:
            return [found for share in shares if (found := getattr(share, part))]

        found = {
            "stimulus": _fingerprint(definition.channels, every("played"), every("played_from")),
            "analysis": _fingerprint(definition.sound_field, every("read"), every("read_with")),
            "report": definition.report * (definition.report != "certificate"),
            rank_by.CONDITION: rank_by.SEPARATOR.join(definition.rank_by),
        }
        for kind, steps in definition.by_kind.items():
            found |= {name: text for name, text in kind.conditions(steps).items() if name not in found}
        return {name: text for name, text in found.items() if text}

    @cached_property
    def rules_fingerprint(self) -> str:
        """Changes whenever limits that were learned for this sequence no longer fit its checks."""
        learned = [rule for rule in self.definition.checks if rule.needs_golden_units]
        # Defaults are left out, so that a setting added in a later release does not void stored limits.
        settings = [rule.model_dump(exclude=_WORDING, exclude_defaults=True) for rule in learned]
        masks = [
            self.masks[key] for rule in learned for side in SIDES if (key := (rule.name, side)) in self.masks
        ]
        return _fingerprint(settings, digest(*map(np.array, masks)), self.conditions["analysis"])


def _setup(definition: Definition, name: str, place: int, folder: Path) -> Setup:
    return Setup(
        sequence_name=name,
        place=place,
        folder=folder,
        channels=definition.channels,
        outputs=definition.outputs,
        field=definition.sound_field,
        validity=definition.validity,
    )


def _read_masks(rule: Rule, folder: Path) -> dict[tuple[str, Side], Points]:
    return {
        (rule.name, side): read_mask(
            folder / file,
            side,
            rule.measures.unit,
            relative=rule.limit == "relative",
            floating=rule.floating,
            channels=rule.channels or (),
        )
        for side in SIDES
        if isinstance(file := getattr(rule, side), str)
    }


def _fingerprint(*parts: object) -> str:
    return digest(json.dumps(parts, sort_keys=True))


def _require_bearable(take_s: float, definition: Definition, shown: str) -> None:
    if (total_s := take_s * definition.repeats) > MAX_SOUND_S:
        raise InputError(
            f"{shown}: its steps and repeats sound for {total_s:.0f} s, and the limit is {MAX_SOUND_S:g} s. "
            "Shorten the steps, or lower repeats."
        )


def available(folder: Path) -> dict[str, Path]:
    """Return the sequence files by name. One in the workspace's `folder` hides a shipped one."""
    found = (path for place in (_SHIPPED, folder) if place.is_dir() for path in place.iterdir())
    return dict(sorted({path.stem: path for path in found if path.suffix.lower() == ".toml"}.items()))


def choices(folder: Path) -> list[str]:
    """Return every name that `load` takes: each sequence, then its editions if it has several."""
    names = []
    for name in available(folder):
        numbers = _edition_files(name)
        names += [name, *(f"{name}@{number}" for number in numbers if len(numbers) > 1)]
    return names


def load(name_or_path: str | Path, folder: Path) -> Sequence:
    """Read a sequence file, or the sequence of that name. NAME@2 is that edition of a shipped one."""
    given, known = Path(name_or_path), available(folder)
    is_path = given.suffix.lower() == ".toml" or len(given.parts) > 1
    if not is_path and str(name_or_path) not in known:
        if edition := _named_edition(str(name_or_path)):
            name, number, path = edition
            return replace(_read(path, name), edition=number, pinned=True)
        raise InputError(f"There is no sequence '{name_or_path}'. {did_you_mean(str(name_or_path), known)}")
    by_name = not is_path or (len(given.parts) == 1 and not given.exists() and given.stem in known)
    path = known[given.stem if is_path else str(name_or_path)] if by_name else given
    found, shipped = _read(path, path.stem), _edition_files(path.stem)
    # A copy that nobody has edited is still the shipped sequence.
    return replace(found, edition=next((n for n, file in shipped.items() if _text(file) == found.text), None))


def may_name(name_or_path: str, name: str) -> bool:
    """Whether `load` could give a sequence of this name for that text."""
    return name in (name_or_path, name_or_path.rpartition("@")[0], Path(name_or_path).stem)


def copy_shipped(name: str, folder: Path) -> Path:
    """Put a shipped sequence, or one edition of it, into the workspace's `folder`, where it hides all."""
    shipped = available(_SHIPPED)
    if edition := _named_edition(name):
        name, _, shipped[name] = edition
    if name not in shipped:
        raise InputError(f"No shipped sequence is named '{name}'. {did_you_mean(name, shipped)}")
    if (copy := folder / f"{name}.toml").exists():
        raise InputError(f"{copy} is already there. Edit it, or rename it first.")
    with replace_file(copy) as temporary:
        temporary.write_bytes(shipped[name].read_bytes())
    return copy


def _text(path: Path) -> str:
    return read_text(path, max_bytes=MAX_TOML_BYTES)


def _read(path: Path, name: str) -> Sequence:
    return Sequence.parse(_text(path), name, path.resolve().parent, str(path))


def _edition_files(name: str) -> dict[int, Path]:
    """Return a shipped sequence's files by edition, oldest first. Today's follows the last one kept."""
    if (today := available(_SHIPPED).get(name)) is None:
        return {}
    named = ((_WITH_EDITION.fullmatch(path.stem), path) for path in (_SHIPPED / _KEPT).glob("*.toml"))
    kept = dict(sorted((int(match[2]), path) for match, path in named if match and match[1] == name))
    last = max(kept, default=0)
    return kept if kept and _text(kept[last]) == _text(today) else kept | {last + 1: today}


def _named_edition(text: str) -> tuple[str, int, Path] | None:
    if not (match := _WITH_EDITION.fullmatch(text)) or not (shipped := _edition_files(match[1])):
        return None
    name, number = match[1], int(match[2])
    if number not in shipped:
        raise InputError(f"{name} has no edition {number}. Its newest is {name}@{max(shipped)}.")
    return name, number, shipped[number]
