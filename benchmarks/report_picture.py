"""Makes the pictures of PDFs in docs/pictures/: page one of the demo's comparison, a data sheet and a study.

python benchmarks/report_picture.py [comparison] [data-sheet] [gauge]    # needs Poppler's pdftoppm
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
from benchmarks import store_line  # noqa: E402

FOLDER = ROOT / "docs" / "pictures"
DOTS_PER_INCH = 110
BENCH = 'station = "bay-1"\n[[simulator.faults]]\nkind = "rub"\nserials = "BAD*"\n'
LINE = (store_line.SEQUENCE, "--model", store_line.MODEL)
PARTS = [*(f"--part=SN{number}" for number in range(1, 9)), "--bad=BAD1", "--bad=BAD2"]
GOLDEN = [f"G{number}" for number in range(20)]
"""Every command gets these as its input, and only `line` reads them."""
# For each picture, the commands whose last one writes the PDF.
COMMANDS = {
    "comparison": [("demo",)],
    "data-sheet": [
        ("calibrate",),
        ("run", "driver-lab", "--model", "Sim Woofer", "--serial", "1"),
        ("report", "certificate", "--serial", "1"),
    ],
    "gauge": [
        ("calibrate",),
        ("line", *LINE, "--golden"),
        ("limits", "learn", *LINE),
        ("study", "Bay 1", "--sequence", *LINE, *PARTS, *(f"--appraiser={name}" for name in "ABC")),
    ],
}


def main():
    if not (pdftoppm := shutil.which("pdftoppm")):
        sys.exit("pdftoppm is not installed. It comes with Poppler (on Debian, poppler-utils).")
    for name in sys.argv[1:] or COMMANDS:
        *earlier, last = COMMANDS[name]
        with tempfile.TemporaryDirectory() as folder:
            pdf, page = Path(folder, "report.pdf"), Path(folder, "page")
            Path(folder, "bench.toml").write_text(BENCH)
            for words in (*earlier, (*last, "-o", pdf)):
                store_line.run(store_line.command(folder, *words), GOLDEN)
            # Drawn large and scaled down, since Poppler snaps thin lines to whole pixels.
            subprocess.run([pdftoppm, "-singlefile", "-r", str(3 * DOTS_PER_INCH), pdf, page], check=True)
            with Image.open(page.with_suffix(".ppm")) as large:
                framed = ImageOps.expand(large.reduce(3), 1, "#c5ccd4")
        picture = FOLDER / f"{name}.png"
        # The default method gives the colours of thin lines up for more greys.
        framed.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            picture, optimize=True
        )
        print(f"{picture.relative_to(ROOT)}: {picture.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
