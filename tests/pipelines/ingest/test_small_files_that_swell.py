"""Small files that would take minutes or gigabytes to read. Each is refused before that, or read cheaply."""

import gzip
import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipelines.common.errors import InputError

SHEET, END = "xl/worksheets/sheet1.xml", b"</sheetData>"
HEADER, ROW = b"time,kW\n", b"2025-01-01 00:00,1.5\n"
SAME_SHEET = (
    b'<sheet name="a" sheetId="1" xmlns:r="%s" r:id="rId1"/>' % openpyxl.xml.constants.REL_NS.encode()
)


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(*insertions):
    """Three hourly readings. Each insertion is a part, the place in it, a text and how often it comes."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("time", "kW"), *((datetime(2025, 1, 1, hour), hour + 1) for hour in range(3))]:
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for part, place, text, count in insertions:
        assert place in parts[part]
        parts[part] = parts[part].replace(place, text * count + place, 1)
    return zipped(parts)


def parquet(rows):
    file = io.BytesIO()
    pq.write_table(
        pa.table({"time": np.full(rows, np.datetime64("2025-01-01", "s")), "kW": np.ones(rows)}), file
    )
    return file.getvalue()


SWELLING = {
    "far row": lambda: workbook((SHEET, END, b'<row r="2000000000"/>', 1)),
    "far columns": lambda: workbook((SHEET, END, b'<row><c r="GIA1"><v>1</v></c></row>', 1000)),
    "empty rows": lambda: workbook((SHEET, END, b"<row/>", 300_000)),
    "rich text": lambda: workbook((SHEET, END, b"<row><c><is><r><rPr/></r></is></c></row>", 30_000)),
    "names": lambda: workbook(("xl/workbook.xml", b"</workbook>", b"<definedNames/>", 50_000)),
    "one sheet many times": lambda: workbook(
        ("xl/workbook.xml", b"</sheets>", SAME_SHEET, 1000), (SHEET, END, b"<row/>", 50_000)
    ),
    "one row": lambda: gzip.compress(HEADER + ROW * 700_000),
    "one row in many files": lambda: zipped({f"{n}.csv": HEADER + ROW * 100_000 for n in range(7)}),
    "one row of Parquet": lambda: parquet(700_000),
    "one day of NEM12": lambda: gzip.compress(
        b"100,NEM12\n200,1,E1,1,E1,N1,1,kWh,5,\n" + (b"300,20250101" + b",1" * 288 + b",A\n") * 2500
    ),
    "one day across": lambda: gzip.compress(
        b"date" + b"".join(b",%02d:00" % h for h in range(24)) + (b"\n2025-01-01" + b",1" * 24) * 30_000
    ),
    "one JSON value": lambda: gzip.compress(b'{"time":[' + b"1735689600," * 1_000_000 + b"1]}"),
    "empty records": lambda: b"[" + b"{}," * 700_000 + b"{}]",
    "empty tags": lambda: b"<a>" + b"<b/>" * 700_000 + b"</a>",
}


@pytest.mark.parametrize("kind", SWELLING)
def test_it_is_refused_by_a_stated_limit(read, kind):
    with pytest.raises(InputError, match=r"meter\.csv.* the limit of"):
        read(SWELLING[kind]())


def test_styles_other_than_number_formats_are_not_parsed(read):
    # As objects of openpyxl's, these would be past the limit that "names" meets.
    assert read(workbook(("xl/styles.xml", b"</fonts>", b"<font/>", 50_000))).values == [1, 2, 3]


def test_a_styled_cell_in_excels_last_row_does_no_harm(read):
    assert read(workbook((SHEET, END, b'<row r="1048576"><c r="A1048576" s="1"/></row>', 1))).values == [
        1,
        2,
        3,
    ]
