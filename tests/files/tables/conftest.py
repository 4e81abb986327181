import pytest

from indexcalc.files.tables import CellType, Column, read_table
from indexcalc.model.input_errors import InputError


class Reader:
    def __init__(self, folder):
        self.folder = folder
        self.warnings = []

    def table(self, content, columns, settings=""):
        (self.folder / "indices.toml").write_text(settings)
        path = self.folder / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, self.warnings.append)

    def column(self, kind, cells, delimiter=";", heading="x", settings=""):
        lines = [f"symbol{delimiter}{heading}", *(f'A{delimiter}"{cell}"' for cell in cells)]
        columns = [Column("symbol", CellType.SYMBOL, True), Column("x", kind)]
        return self.table("\n".join(lines), columns, settings).values("x")

    def refusal(self, method, *arguments, **options):
        with pytest.raises(InputError) as caught:
            method(*arguments, **options)
        return str(caught.value)


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
