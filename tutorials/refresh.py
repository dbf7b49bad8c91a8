"""Run notebooks and store their outputs: `python tutorials/refresh.py [notebook ...]`; by default, all."""

import base64
import io
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image


def with_palette(encoded: str) -> str:
    """A picture in 256 colours looks much the same, at a fraction of the size."""
    picture, buffer = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "PNG", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":  # a first run's notice about compiling, or a real warning
                raise SystemExit(f"{path.name} was not stored, since a cell wrote to stderr:\n{output.text}")
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])
    nbformat.write(notebook, path)


if __name__ == "__main__":
    folder = Path(__file__).parent
    for name in sys.argv[1:] or sorted([*folder.glob("*.ipynb"), *folder.glob("answers/*.ipynb")]):
        refresh(Path(name))
