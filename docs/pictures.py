"""Run the Python examples of the manual's pages, and keep the pictures that they save.

Usage: python docs/pictures.py [PAGE ...]
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = sorted([DOCS.parent / "README.md", *DOCS.rglob("*.md")])


def examples(page: Path) -> list[str]:
    """List a page's Python blocks."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_page(page: Path, folder: Path) -> None:
    """Run a page's examples in order, in one namespace, with ``folder`` as the current one."""
    blocks, namespace, before = examples(page), {"__name__": "__main__"}, Path.cwd()
    os.chdir(folder)
    try:
        for block in blocks:
            exec(compile(block, page.name, "exec"), namespace)
    finally:
        os.chdir(before)


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    for page in map(Path, sys.argv[1:] or PAGES):
        with tempfile.TemporaryDirectory() as scratch:
            run_page(page, Path(scratch))
            for picture in Path(scratch).glob("*.png"):
                print(shutil.copy(picture, DOCS / "images"))
