"""Writes a review's tables, announcement and summary to a folder."""

from pathlib import Path
from urllib.parse import quote

from indexcalc.files.actions_csv_writer import action_table
from indexcalc.files.safe_csv import write_csv
from indexcalc.review import report
from indexcalc.review.preview import ReviewPreview


def review_folder(preview: ReviewPreview) -> Path:
    """Returns the default folder for a review's files."""
    return Path("reviews", f"{preview.proposal.dates.effective}-{quote(preview.proposal.index.id, safe='')}")


def write_review(preview: ReviewPreview, folder: Path) -> None:
    tables: dict[str, report.ReportTable] = {
        "candidates": report.candidates(preview),
        "pro-forma": report.pro_forma(preview),
        "float": report.float_factors(preview),
        # Not actions.csv, which would overwrite the user's own if the folder were the data folder.
        "proposed-actions": action_table(preview.proposal.actions),
    }
    texts = {"announcement": report.announcement(preview), "summary": report.summary(preview)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, (header, rows) in tables.items():
        write_csv(folder / f"{name}.csv", header, rows)
    for name, text in texts.items():
        (folder / f"{name}.txt").write_text(text, "utf-8")
