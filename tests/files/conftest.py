import pytest
from openpyxl import Workbook


# These last a session so that property tests can use them. Each call overwrites the last file.
@pytest.fixture(scope="session")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")

    def save(content, encoding="utf-8", name="input.csv"):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture(scope="session")
def save_workbook(tmp_path_factory):
    path = tmp_path_factory.mktemp("workbook") / "input.xlsx"

    def save_workbook(*sheets, edit=lambda workbook: None):
        workbook = Workbook()
        workbook.remove(workbook.active)
        for number, rows in enumerate(sheets, start=1):
            sheet = workbook.create_sheet(f"S{number}")
            for row in rows:
                sheet.append(row)
        edit(workbook)
        workbook.save(path)
        return path

    return save_workbook
