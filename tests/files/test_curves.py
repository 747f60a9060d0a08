import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchqa import files
from benchqa.errors import FileError
from benchqa.signal import Curve

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves") / "curve.txt"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        curve = files.read_curve(path, **options)
        return list(zip(curve.frequency_hz.tolist(), curve.db.tolist(), strict=True))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "20 -1.5\n1000.5 2",
        "1000.5,2\r20,-1.5\r",
        "20,00, -1,5, 10,0\n1000,5, 2,0, 11,0\n",
        '"20","-1,5"\n"1.000,5","2"\n',
        "20;−1,5\n1\xa0000,5;+2\n",
        "20;-1.5\n1'000.5;2\n",
        "2,0E+01\t-1,5\n1,0005E+03\t2\n",
        "20 Hz  -1.5 dB\n1.0005 kHz  2 dB\n",
        "Frequency (kHz),Level\n0.02,-1.5\n1.0005,2\n",
        "Frequency;Level\nkHz;dB\n0,02;-1,5\n1,0005;2\n",
        "* Freq(kHz) SPL(dB)\n*\n0.02 -1.5\n1.0005 2\n",
        "* Normalised at 1 kHz\n20 -1.5\n1000.5 2\n",
        "Normalised in kHz steps\n20,-1.5\n1000.5,2\n",
        ",frequency,raw\n0,20,-1.5\n1,1000.5,2\n",
        "raw,frequency\n-1.5,20\n2,1000.5\n",
        "Freq,Phase,SPL\n20,90,-1.5\n1000.5,80,2\n",
        "Freq,Z (ohm),SPL (dB)\n20,90,-1.5\n1000.5,80,2\n",
        "Ear,Hz,dB\nL,20,-1.5\nL,1000.5,2\n",
        "sep=;\n;;\n;Hz;dB\n;20;-1,5\n;;\n;1000,5;2\n",
        '"frequency,raw";;\n"20,-1.5";;\n"1000.5,2";;\n',
        '"20\t-1.5"\n"1000.5\t2"\n',
        "20;-1,5,\n1000,5;2,\n",
        "711 coupler\n2024-01-05\n20 -1.5 # low\n; a remark\n1000.5\t2\n2 rows\n",
        "Frequency response, 1 kHz reference\n20,-1.5\n1000.5,2\n",
        "48000 2\nFreq dB\n20 -1.5\n1000.5 2\n",
        "Frequency,DT 770 250 Ohm\n20,-1.5\n1000.5,2\n",
        "Frequency,Impedance adapter (dB)\n20,-1.5\n1000.5,2\n",
        "Frequency (Hz),Sensitivity (dB SPL/V)\n20,-1.5\n1000.5,2\n",
        "Frequency,Level,Note\n20,-1.5,\n20,-1.5,\n1000.5,2,checked\n\x1a",
        "Frequency,Level\n20,-1.5\n1000.5,2\nMean,0.25\n",
        "* Freq(Hz), SPL(dB)\n20, -1.5\n,,\n1000.5, 2\n,,,,\n;;\n",
        "Off;;On Axis;\nHz;dB;Hz;dB\n10;7;20;-1.5\n30;8;1000.5;2\n",
        ";Off;;On Axis\nHz;dB;Hz;dB\n10;7;20;-1.5\n30;8;1000.5;2\n",
        ";Off;;On Axis\ndB;Hz;dB;Hz\n7;10;-1.5;20\n8;30;2;1000.5\n",
        "dB;Hz;dB;Hz\n-1.5;20;7;10\n2;1000.5;8;30\n",
        "Row;Hz;dB;Hz;dB\n1;20;-1.5;10;7\n2;1000.5;2;30;8\n",
    ],
)
def test_layouts(read, text):
    np.testing.assert_allclose(read(text), [(20, -1.5), (1000.5, 2)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.000\t0\n2.000\t1\n", "line 1: '1.000' is ambiguous"),
        ("Hz,dB\n20,5,-3,2\n30,5,-3,1\n", "line 2.*ambiguous"),
        ("20,1.5\n30,1.5\n1,000,2.5\n", "line 3.*3 cells"),
        ("20 1 5\n30 5\n40 1 5\n", "line 2.*2 cells"),
        ("20;1,5\n30;1.5\n40;2,5\n", "line 2.*decimal mark"),
        ("20;1,5\n30;05. Jan\n40;2,5\n", "line 2.*not a number"),
        ("20,1\n30,nan\n40,1\n", "line 2.*not a number"),
        ("20,1\n30,\n40,1\n", "line 2.*missing"),
        ("20,1\n#REF!,2\n40,1\n", "line 2.*not a number"),
        ("20,1\n#NV,#NV\n40,1\n", "line 2"),
        ("20,1\n30,1e999\n", "line 2.*outside"),
        ("20,1\n30,1\n25,1\n", "line 3.*order"),
        ("20,1\n30,1\n30,2\n", "line 3.*two different"),
        ("Hz,dB\n20,1\n30,1\nHz,dB\n40,1\n", "line 4.*second table"),
        ("2O.5,1\n30,1\n40,1\n", "line 1.*damaged"),
        ("Hz,dB\nabc,1\n30,1\n40,1\n", "line 2.*damaged"),
        ("Hz,dB\n20,1\n30,1\n4O0,1\n", "line 4.*damaged"),
        ("20,-inf\n30,1\n40,1\n", "line 1"),
        ("20,1\n30,1\n4", "line 3.*cut off"),
        ("20,1\n30,1\n40,-", "line 3.*cut off"),
        ("0,20,1.5\n1,30,1.5\n2,40,1.5\n", "row numbers"),
        ("Hz,dB\n20,1\n", "only point"),
        ("x;dB;Hz;dB;Hz;dB\n20;1;20;2;20;3\n30;1;30;2;30;3\n", "column 2 have no frequencies"),
        ("dB;Hz;dB;Hz;dB\n1;20;2;20;3\n1;30;2;30;3\n", "column 1 have no frequencies"),
        ("Hz,dB\n", "no rows"),
        ("Time,Level\n0.1,2\n0.2,3\n", "not a frequency"),
        ("* Freq(Hz) Z(Ohms) Phase(degrees)\n20 8 1\n30 9 2\n", "impedance"),
        ("Frequenz;Impedanz\n20;8\n30;9\n", "impedance"),
        ("Frequency,Magnitude [Ω]\n20,8\n30,9\n", "impedance"),
        ("Impedance curve\nFreq,Magnitude\n20,8\n30,9\n", "impedance"),
        ("% column-1: frequency (Hz), column-2: |Z| (ohm)\n20 8\n30 9\n", "impedance"),
        ("Frequency,Pressure (Pa)\n20,0.8\n30,0.9\n", "not in dB"),
        ("Frequency,Phase\n20,0.8\n30,0.9\n", "no column"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(FileError, match=rf"curve\.txt.*{cause}"):
        read(text)


def test_choosing_a_column(read):
    text = "Hz,Left (dB),Right (dB)\n20,1,\n30,2,5\n40,3,6\n"
    assert read(text) == [(20, 1), (30, 2), (40, 3)]
    assert read(text, column="right") == read(text, column=3) == [(30, 5), (40, 6)]
    with pytest.raises(FileError, match=r"Right \(dB\)"):
        read(text, column="rihgt")
    with pytest.raises(FileError, match="Choose from: 2, 3"):
        read(text, column=1)


POINTS = st.dictionaries(
    st.integers(0, 4_000_000), st.integers(-15_000, 15_000), min_size=3, max_size=20
).map(lambda levels: [(hz / 100, levels[hz] / 100) for hz in sorted(levels)])
# The delimiter, the decimal mark and the thousands mark.
DIALECTS = st.sampled_from(
    [(delimiter, ".", "") for delimiter in ("\t", " ", ",", ", ", ";", "  \t")]
    + [(delimiter, ",", "") for delimiter in ("\t", " ", ", ", ";")]
    + [("\t", ".", ","), ("\t", ",", "."), (";", ",", " "), (";", ",", "\xa0"), (";", ".", "'")]
)


def rows_of(points, dialect, phase=False):
    delimiter, decimal, thousands = dialect
    marks = str.maketrans({".": decimal, ",": thousands})
    return [
        delimiter.join(f"{value:,.2f}".translate(marks) for value in (*point, *[-170.25] * phase))
        for point in points
    ]


@seeded
@given(
    POINTS,
    DIALECTS,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\r\r\n", "\n\n"]),
    st.lists(st.sampled_from(["Kopfhörer 2", "* 1000 3", "ID;249", '"Sens Factor =-.8dB, SN: 7"', ""])),
    st.tuples(*[st.booleans()] * 3),
)
def test_a_curve_reads_the_same_however_it_is_saved(read, points, dialect, encoding, end, titles, flags):
    descending, phase, final_end = flags
    rows = rows_of(points[::-1] if descending else points, dialect, phase)
    assert read((end.join(titles + rows) + end * final_end).encode(encoding)) == points


@seeded
@given(POINTS, DIALECTS, st.data())
def test_a_damaged_row_is_never_skipped(read, points, dialect, data):
    rows = rows_of(points, dialect)
    index = data.draw(st.integers(0, len(rows) - 1))
    place = data.draw(st.integers(1, len(rows[index])))
    rows[index] = rows[index][:place] + data.draw(st.sampled_from("x?§")) + rows[index][place:]
    with pytest.raises(FileError, match=f"line {index + 1}:"):
        read("\n".join(rows) + "\n")


@seeded
@given(DIALECTS, st.booleans(), st.data())
def test_a_file_cut_inside_a_row_is_refused(read, dialect, phase, data):
    rows = rows_of([(hz * 1000.25, -hz * 1.25) for hz in range(1, 13)], dialect, phase)
    rows[-1] = rows[-1][: data.draw(st.integers(1, len(rows[-1]) - 1))]
    with pytest.raises(FileError, match="line 12:"):
        read("\n".join(rows))


@seeded
@given(st.binary() | st.lists(st.sampled_from([*'0123,.;\t "-e#\n\n', "Hz", "dB", "20,1\n"])).map("".join))
def test_any_content_gives_a_curve_or_a_file_error(read, content):
    try:
        assert len(read(content)) >= 2
    except FileError as error:
        assert "curve.txt" in str(error)


@seeded
@given(POINTS, st.lists(st.text() | st.just("Impedance\n10 20\r30 40")), st.sampled_from(["a.txt", "a.csv"]))
def test_a_written_curve_reads_back_whatever_its_comments(tmp_path_factory, points, comments, name):
    path = tmp_path_factory.getbasetemp() / name
    curve = Curve(*np.transpose(points))
    files.write_curve(path, curve, comments)
    again = files.read_curve(path)
    assert (again.frequency_hz.tolist(), again.db.tolist()) == (
        curve.frequency_hz.tolist(),
        curve.db.tolist(),
    )
    assert all(line[0] == "*" for line in path.read_text(encoding="utf-8").splitlines()[: -len(points)])
