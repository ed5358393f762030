"""Makes `bulletin.png` from the demo: `python docs/bulletin_picture.py [DEMO_FOLDER]`. Needs Poppler."""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

_WIDTH, _GAP = 620, 14
_PAGES_WITH = ("How to read this bulletin", "Chance of passing each level", "Skill in past years")


def main(demo: Path) -> None:
    if not (demo / "store").exists():
        subprocess.run([sys.executable, "-m", "nilometer", "demo", demo], check=True)
    pdf = max(demo.glob("store/bulletins/*/bulletin.pdf"))
    texts = subprocess.check_output(["pdftotext", pdf, "-"], text=True).split("\f")
    pages = []
    for words in _PAGES_WITH:
        number = str(next(n for n, text in enumerate(texts, 1) if words in text))
        line = [
            "pdftoppm",
            "-png",
            "-f",
            number,
            "-l",
            number,
            "-scale-to-x",
            str(2 * _WIDTH),
            "-scale-to-y",
            "-1",
        ]
        page = Image.open(io.BytesIO(subprocess.check_output([*line, pdf]))).reduce(2)
        pages.append(ImageOps.expand(page, 1, "#c5ccd3"))
    step = pages[0].width + _GAP
    sheet = Image.new("RGB", (len(pages) * step + _GAP, pages[0].height + 2 * _GAP), "#eef1f4")
    for place, page in enumerate(pages):
        sheet.paste(page, (_GAP + place * step, _GAP))
    sheet.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
        Path(__file__).with_name("bulletin.png"), optimize=True
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
