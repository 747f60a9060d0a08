"""Makes docs/pictures/comparison.png: page one of the PDF that `benchqa demo` writes.

python benchmarks/report_picture.py    # needs Poppler's pdftoppm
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

PICTURE = ROOT / "docs" / "pictures" / "comparison.png"
DOTS_PER_INCH = 110


def main():
    if not (pdftoppm := shutil.which("pdftoppm")):
        sys.exit("pdftoppm is not installed. It comes with Poppler (on Debian, poppler-utils).")
    with tempfile.TemporaryDirectory() as name:
        pdf, page = Path(name, "demo.pdf"), Path(name, "page")
        store_line.run(store_line.command(name, "demo", "-o", pdf))
        # Drawn large and scaled down, since Poppler snaps thin lines to whole pixels.
        subprocess.run([pdftoppm, "-singlefile", "-r", str(3 * DOTS_PER_INCH), pdf, page], check=True)
        with Image.open(page.with_suffix(".ppm")) as large:
            framed = ImageOps.expand(large.reduce(3), 1, "#c5ccd4")
    PICTURE.parent.mkdir(exist_ok=True)
    framed.quantize(dither=Image.Dither.NONE).save(PICTURE, optimize=True)
    print(f"{PICTURE.relative_to(ROOT)}: {PICTURE.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
