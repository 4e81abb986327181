import re
from pathlib import Path

from indexcalc.settings import Settings

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"


def documented():
    """Each name in the page's tables, with the cell that gives its default."""
    rows = (line.split("|")[1:-1] for line in PAGE.read_text().splitlines() if line.startswith("| `"))
    return {
        name: default.strip()
        for *names, default, _ in rows
        for name in re.findall(r"`(\w+)`", "".join(names))
    }


def test_the_page_lists_every_setting_and_no_other():
    assert documented().keys() == Settings.model_fields.keys()


def test_the_page_gives_the_true_defaults():
    stated = {name: cell.strip("`") for name, cell in documented().items() if cell.startswith("`")}
    assert Settings(**stated) == Settings()
    assert not [name for name, value in Settings() if value and name not in stated]
