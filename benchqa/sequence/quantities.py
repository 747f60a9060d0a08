"""Every quantity that a run can hold, by name. Those of the hearing models come from their catalog."""

from functools import cache

from benchqa.quantity import Key, Quantity

_HZ = "frequency_hz"

SWEEP = (
    Quantity("response_db_spl", "Frequency response", "dB SPL", 1, _HZ),
    Quantity("phase_deg", "Phase", "°", 0, _HZ),
    Quantity("impulse_response_pa", "Impulse response", "Pa", 3, "time_s"),
    Quantity("noise_floor_db_spl", "Noise floor of the response", "dB SPL", 1, _HZ),
    Quantity("h2_db", "Second harmonic", "dB", 1, _HZ),
    Quantity("h3_db", "Third harmonic", "dB", 1, _HZ),
    Quantity("h4_db", "Fourth harmonic", "dB", 1, _HZ),
    Quantity("h5_db", "Fifth harmonic", "dB", 1, _HZ),
    Quantity("thd_percent", "THD", "%", 2, _HZ),
    Quantity("thd_floor_percent", "Noise floor of THD", "%", 2, _HZ),
    Quantity("thd_max_percent", "Highest THD", "%", 2, better="lower"),
    Quantity("thd_1khz_percent", "THD at 1 kHz", "%", 2, better="lower"),
    Quantity("sensitivity_db_spl", "Sensitivity", "dB SPL", 2, better="higher"),
    Quantity("sensitivity_db_spl_per_v", "Sensitivity at 1 V", "dB SPL/V", 2, better="higher"),
    Quantity("sensitivity_db_spl_per_mw", "Sensitivity at 1 mW", "dB SPL/mW", 2, better="higher"),
    Quantity("characteristic_voltage_mv", "Voltage for 94 dB SPL", "mV", 1, better="lower"),
    Quantity("polarity", "Polarity", "", 0),
    Quantity("seal_db", "Seal (bass against midrange)", "dB", 1),
    Quantity("tracking_db", "Left/right tracking", "dB", 1, _HZ),
    Quantity("tracking_max_db", "Largest left/right difference", "dB", 1, better="lower"),
    Quantity("balance_db", "Left/right balance", "dB", 2),
    Quantity("relative_polarity", "Polarity of left against right", "", 0),
    Quantity("channel_order_db", "Channel order", "dB", 1),
    Quantity("rub_buzz_db", "Rub and buzz", "dB", 1, _HZ),
    Quantity("rub_buzz_floor_db", "Noise floor of rub and buzz", "dB", 1, _HZ),
    Quantity("particles_db", "Loose particles", "dB", 1, _HZ),
    Quantity("particles_floor_db", "Noise floor of loose particles", "dB", 1, _HZ),
    Quantity("residual_peak_db_spl", "Peak of the residual", "dB SPL", 1, _HZ),
    Quantity("residual_crest_db", "Crest factor of the residual", "dB", 1, _HZ),
)
MUSIC = (
    Quantity("fidelity", "Fidelity", "", 1, better="higher"),
    Quantity("noncoherent_distortion_db", "Non-coherent distortion", "dB", 1, _HZ),
    Quantity("noncoherent_distortion_percent", "Total non-coherent distortion", "%", 2, better="lower"),
    Quantity("music_response_db", "Response to the music, ear's gain off", "dB", 1, _HZ),
    Quantity("matched_loudness_sone_per_bark", "Specific loudness at 40 sone", "sone/Bark", 2, "bark"),
)
CAPTURE = (
    Quantity("delay_ms", "Delay", "ms", 2),
    Quantity("drift_ppm", "Clock drift", "ppm", 1),
    Quantity("noise_db_spl", "Background noise", "dB SPL", 1),
    Quantity("room_noise_db_spl", "Room noise", "dB SPL", 1),
)


@cache
def known() -> dict[str, Quantity]:
    from benchqa.metrics.catalog import QUANTITIES

    hearing = QUANTITIES.values() if isinstance(QUANTITIES, dict) else QUANTITIES
    return {quantity.name: quantity for quantity in (*SWEEP, *MUSIC, *CAPTURE, *hearing)}


def describe(key: str) -> Quantity:
    """Return the quantity of a reading's key. One that this release does not know shows as its name."""
    name = Key.parse(key).quantity
    return known().get(name) or Quantity(name, name, "")


def title(key: str) -> str:
    """Return a reading's name for people, such as 'THD, left'."""
    parsed = Key.parse(key)
    parts = (describe(key).label, parsed.channel.replace("_", " "), parsed.step)
    return ", ".join(part for part in parts if part and part != "mic")
