"""The sentence that a check gives: the ear, the place, the margin and the likely cause."""

from dataclasses import replace

from benchqa.limits.rules import Rule
from benchqa.quantity import AXIS_UNITS, STEPPED_AXES, Key, Quantity
from benchqa.record import BLIND, Check
from benchqa.steps import quantities

DISTURBED_GOLDEN = "A noise from outside hit its capture, far louder than is usual on this floor."


def subject(key: str) -> str:
    """Return, for example, 'Left ear: THD'."""
    parsed, label = Key.parse(key), quantities.describe(key).label
    label += f" (step {parsed.step})" if parsed.step else ""
    if parsed.channel not in ("left", "right"):
        return label
    return (
        f"{parsed.channel.capitalize()} ear: {label if label[1].isupper() else label[0].lower() + label[1:]}"
    )


def place(quantity: Quantity, at: float | None) -> str:
    if at is None or quantity.axis is None:
        return ""
    if quantity.axis == "frequency_hz":
        return f" at {at / 1000:.3g} kHz" if at >= 999.5 else f" at {at:.0f} Hz"
    return f" at {at:.3g} {AXIS_UNITS[quantity.axis]}"


def of_margin(rule: Rule, key: str, value: float, limit: float, too_high: bool, at: float | None) -> str:
    """Describe a reading against its nearer limit, which is the upper one if `too_high`."""
    quantity = rule.measures
    margin = limit - value if too_high else value - limit
    unit = "dB" if quantity.unit.startswith("dB") else quantity.unit
    # A margin that rounds to nothing would make a failure read as a pass.
    size = f"{abs(margin):.{max(quantity.decimals, 1)}f}"
    size = f"{size if float(size) or not margin else f'{abs(margin):.1g}'} {unit}".rstrip()
    side = "above" if too_high == (margin < 0) else "below"
    guarded = f", which includes a guard band of {rule.guard:g} {unit}".rstrip() * bool(rule.guard)
    text = (
        f"{subject(key)} measured {quantity.format(value)}{place(quantity, at)}, {size} {side} its "
        f"{'upper' if too_high else 'lower'} limit of {quantity.format(limit)}{guarded}."
    )
    cause = rule.cause or quantity.causes[too_high]
    return f"{text} Likely cause: {cause.rstrip('.')}." if cause and margin < 0 else text


def missing(rule: Rule, key: str, at: float | None = None) -> Check:
    remedy = "Narrow the check's range to what is measured." if at else "Check the bench and the sequence."
    if at and rule.measures.axis in STEPPED_AXES:
        remedy = "Its steps did not get there. If that is no fault, narrow the check's range."
    message = f"{subject(key)} gave no reading{place(rule.measures, at)}, so it cannot pass. {remedy}"
    return Check(name=rule.name, key=key, status="fail", message=message, unit=rule.measures.unit, at=at)


def unlearned(rule: Rule, key: str) -> str:
    curve = str(Key.parse(key)._replace(quantity=rule.measures.judged.wired_with))
    return (
        f"{BLIND}: {subject(curve)} is measured but not judged, since the limits come from a bench without "
        "its inputs. Measure golden units on this bench, and learn the limits again."
    )


def dead_driver(channel: str) -> Check:
    message = (
        f"{channel.capitalize()} ear: no sound at any frequency, more than 25 dB below the other ear. "
        "Likely cause: a dead driver or a broken wire."
    )
    return Check(
        name="dead driver", key=str(Key("sensitivity_db_spl", channel)), status="fail", message=message
    )


def silent_unit(channel: str) -> Check:
    """Every microphone heard nothing, which only a loopback input can lay at the unit's door."""
    where = "" if channel == "mic" else f"{channel.capitalize()} ear: "
    message = (
        f"{where}{'no' if where else 'No'} sound, though the loopback input shows that the amplifier gave "
        "the stimulus. Likely cause: a dead driver, a broken wire, or a unit that is not plugged in."
    )
    return replace(dead_driver(channel), message=message)


def like_clatter(rule: Rule, key: str, at: float | None) -> str:
    return (
        f"{subject(key)} cannot be judged{place(rule.measures, at)}: the sound there is about as loud as "
        "the ticks that the golden captures hold, and may be a machine's. Measure again. With a room "
        "microphone outside the fixture, the two can be told apart."
    )


def too_noisy(rule: Rule, key: str, at: float | None, passing: bool = False) -> str:
    if passing:
        return (
            f"{subject(key)} cannot be judged{place(rule.measures, at)}: a noise from outside the driver hit "
            "the capture, as a knock or a click in both ears does. Measure again when the room is quiet."
        )
    return (
        f"{subject(key)} cannot be judged{place(rule.measures, at)}: the background noise reaches its limit. "
        "Measure again when the room is quiet."
    )
