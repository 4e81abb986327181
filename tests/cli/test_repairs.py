from tests.files.sample_folder import write_folder


def test_a_later_file_is_repaired_against_the_ledger(tmp_path, indexcalc):
    indexcalc("load", write_folder(tmp_path / "data"))
    (tmp_path / "closes.csv").write_text("symbol,close\nNA,625\n1,11.375\n1.00E+05,47.5\nTRUE,515\n")
    (tmp_path / "clean.csv").write_text("symbol,close\nNA,625\n000001,11.375\n1E5,47.5\nTRUE,515\n")
    repaired, clean = (
        indexcalc("close", "--date", "2024-03-15", "--dry-run", "--prices", name)
        for name in ("closes.csv", "clean.csv")
    )
    assert "1 is read as 000001" in repaired.stderr
    assert "2024-03-15,T,price" in clean.stdout
    assert repaired.stdout == clean.stdout
