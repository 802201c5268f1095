"""Print tables, and on request write them and the pictures into the manual."""

import re
from pathlib import Path

from benchmarks.runs import RESULTS

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGE = ROOT / "docs" / "benchmarks" / "index.md"


def add_publish_option(parser):
    parser.add_argument(
        "--publish", action="store_true", help="replace the manual's tables and pictures"
    )


def show_table(name, table, publish, page=PAGE):
    """Print a table; if publishing, put it between `<!-- name -->` and `<!-- /name -->`."""
    print(table, end="\n\n")
    if publish:
        slot = re.compile(f"(<!-- {name} -->).*(<!-- /{name} -->)", re.DOTALL)
        text, found = slot.subn(
            lambda match: f"{match[1]}\n\n{table}\n\n{match[2]}", page.read_text("utf-8")
        )
        if not found:
            raise LookupError(f"{page} has no <!-- {name} --> ... <!-- /{name} --> to fill")
        page.write_text(text, "utf-8")


def show_picture(name, figure, publish):
    """Save a picture beside the manual's page if publishing, and otherwise among the results."""
    path = (PAGE.parent if publish else RESULTS) / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Saved {path.relative_to(ROOT)}")
