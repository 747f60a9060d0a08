"""What every hearing model does to a signal first: check it, resample it, take the ear's gain off."""

import logging
from collections.abc import Iterator

from benchqa.errors import SignalError
from benchqa.metrics.ear import divide_by_gain, ear_gain
from benchqa.metrics.resample import resample_whole_band
from benchqa.signal import Field, Floats, Signal, pa_to_db_spl

_ATMOSPHERE_PA = 101_325.0
# Whole seconds are whole samples at every rate. The margin outlasts the resampler and the ear's filter.
_STRETCH_S, _MARGIN_S = 20, 1
_NEARLY_WHOLE = 0.9  # of a piece


def model_input(
    signal: Signal,
    metric: str,
    *,
    rate: int | None = None,
    min_duration_s: float = 0.0,
    field: Field = "diffuse",
) -> Signal:
    """Return one channel as flat pascals at ``rate`` (None keeps the signal's own).

    ``metric`` opens the error messages, as in "Roughness needs...". An eardrum signal comes back as
    pressure in ``field``: pass ``"free"`` for a model that knows no other, or ``"eardrum"`` to leave it be.
    A free- or diffuse-field signal keeps its field. At most one copy is made, at the new rate; without one,
    the result may be a column of the caller's array, and not contiguous.
    """
    check_input(signal, metric, min_duration_s=min_duration_s)
    rate = rate or signal.sample_rate
    correct = signal.field == "eardrum" and field != "eardrum"
    pascals = signal.columns[:, 0]
    if rate != signal.sample_rate:
        pascals = resample_whole_band(pascals, signal.sample_rate, rate)
    elif correct:
        pascals = pascals.copy()
    if correct:
        divide_by_gain(pascals, rate, ear_gain(field))
    return Signal(pascals, rate, field if correct else signal.field)


def stretches(signal: Signal, metric: str, rate: int, *, keep_mean: bool = False) -> Iterator[Floats]:
    """Yield what `model_input` returns, piece by piece and less its mean, with no copy of the whole."""
    pascals, own_rate = signal.columns[:, 0], signal.sample_rate
    mean_pa = 0.0 if keep_mean else pascals.mean()
    for start_s in range(0, -(-len(pascals) // own_rate), _STRETCH_S):
        first_s = max(0, start_s - _MARGIN_S)
        piece = pascals[first_s * own_rate : (start_s + _STRETCH_S + _MARGIN_S) * own_rate] - mean_pa
        ready = model_input(Signal(piece, own_rate, signal.field), metric, rate=rate).pascals
        yield ready[(start_s - first_s) * rate :][: _STRETCH_S * rate]


def check_input(signal: Signal, metric: str, *, min_duration_s: float = 0.0, max_channels: int = 1) -> None:
    """Refuse what is not a `Signal`, has too many channels, is too short, or cannot be sound."""
    if not isinstance(signal, Signal):
        raise SignalError(
            f"{metric} needs a Signal, not {type(signal).__name__}. "
            "Wrap the samples: Signal(pascals, 48_000)."
        )
    if signal.channels > max_channels:
        wanted = "one channel" if max_channels == 1 else f"at most {max_channels} channels"
        raise SignalError(
            f"{metric} needs {wanted}, but the signal has {signal.channels}. "
            "Measure each in turn: signal.channel(0)."
        )
    if len(signal.pascals) < round(min_duration_s * signal.sample_rate):
        raise SignalError(
            f"The signal is too short, at {signal.duration_s:.5g} s. "
            f"{metric} needs at least {min_duration_s:.5g} s."
        )
    peak_pa = max(signal.pascals.max(), -signal.pascals.min())
    if peak_pa > _ATMOSPHERE_PA:
        raise SignalError(
            f"The signal peaks at {pa_to_db_spl(peak_pa):.0f} dB SPL, more than the pressure of the air and "
            "beyond every model's range. Check the calibration: samples are in pascals."
        )


def warn_if_partial(held_s: float, source_s: float) -> None:
    if held_s < _NEARLY_WHOLE * source_s:
        logging.getLogger("benchqa.metrics").warning(
            "The capture holds only %.1f s of the source's %.1f s, and is scored on that stretch alone.",
            *(held_s, source_s),
        )
