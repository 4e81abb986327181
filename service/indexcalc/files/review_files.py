"""Writes a review's files."""

from pathlib import Path
from urllib.parse import quote

from indexcalc.files.action_rows import action_table
from indexcalc.files.safe_csv import write_csv
from indexcalc.review import report
from indexcalc.review.preview import ReviewPreview


def review_folder(outcome: ReviewPreview) -> Path:
    """Where they go unless the user says."""
    return Path("reviews", f"{outcome.proposal.dates.effective}-{quote(outcome.proposal.index.id, safe='')}")


def write_review(outcome: ReviewPreview, folder: Path) -> None:
    sheets: dict[str, report.Sheet] = {
        "candidates": report.candidates(outcome),
        "pro-forma": report.pro_forma(outcome),
        "float": report.floats(outcome),
        # Not actions.csv, which would overwrite the user's own if the folder were the data folder.
        "proposed-actions": action_table(outcome.proposal.actions),
    }
    texts = {"announcement": report.announcement(outcome), "summary": report.summary(outcome)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, (header, rows) in sheets.items():
        write_csv(folder / f"{name}.csv", header, rows)
    for name, text in texts.items():
        (folder / f"{name}.txt").write_text(text, "utf-8")
