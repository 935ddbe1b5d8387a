import gzip
import io
import zipfile

import pytest

from sojourn.errors import LimitExceededError
from sojourn.files import containers
from tests.files.support import MS, assert_the_timings, fitted, lines, refusal, told

TABLE = lines("{ms}", "elapsed_ms").encode()
MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
CLOCK, LONG_CLOCK, DATED = 1, 2, 3
"""The styles of cells: h:mm:ss, [h]:mm:ss, and a date with its time."""


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def cell(place, value):
    if isinstance(value, str):
        return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
    number, style = value if isinstance(value, tuple) else (value, 0)
    return f'<c r="{place}" s="{style}"><v>{number}</v></c>'


def sheet(rows, top=1, left="A"):
    return "".join(
        f'<row r="{line}">'
        + "".join(cell(f"{chr(ord(left) + at)}{line}", x) for at, x in enumerate(row))
        + "</row>"
        for line, row in enumerate(rows, top)
    )


def workbook(strings="", **sheets):
    def related(targets):
        links = (
            f'<Relationship Id="r{i}" Type="{OFFICE}/{kind}" Target="{to}"/>'
            for i, (kind, to) in enumerate(targets)
        )
        return f"<Relationships>{''.join(links)}</Relationships>"

    listed = "".join(f'<sheet name="{name}" sheetId="{i + 1}" r:id="r{i}"/>' for i, name in enumerate(sheets))
    styles = "".join(f'<xf numFmtId="{number}"/>' for number in (0, 21, 46, 22))
    return zipped(
        {
            "_rels/.rels": related([("officeDocument", "xl/workbook.xml")]),
            "xl/workbook.xml": f'<workbook {MAIN} xmlns:r="{OFFICE}"><sheets>{listed}</sheets></workbook>',
            "xl/_rels/workbook.xml.rels": related(("worksheet", f"worksheets/{name}.xml") for name in sheets),
            "xl/styles.xml": f"<styleSheet {MAIN}><cellXfs>{styles}</cellXfs></styleSheet>",
            "xl/sharedStrings.xml": f"<sst {MAIN}>{strings}</sst>",
        }
        | {
            f"xl/worksheets/{name}.xml": f"<worksheet {MAIN}><sheetData>{rows}</sheetData></worksheet>"
            for name, rows in sheets.items()
        }
    )


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(TABLE, mtime=0),
        gzip.compress(TABLE[:20], mtime=0) + gzip.compress(TABLE[20:], mtime=0),
        zipped({"run/times.csv": TABLE, "__MACOSX/._times.csv": b"\0"}),
        workbook(
            Times=sheet([["Run of March"], [], ["id", "elapsed_ms"], *(["c", ms] for ms in MS)], 3, "C")
        ),
        workbook(
            Notes=sheet([["Exported by", "us"]]),
            Times=sheet([["Talk"], *([(ms / 864e5, CLOCK)] for ms in MS)]),
        ),
        workbook(
            Times=sheet(
                [["Start", "End"], *([(46_082.375, DATED), (46_082.375 + ms / 864e5, DATED)] for ms in MS)]
            )
        ),
    ],
    ids=["gzip", "joined gzip", "zip", "offset sheet", "later sheet", "stamps"],
)
def test_a_container_gives_the_table_in_it(data):
    assert_the_timings(fitted(data), "table")


def test_a_sheet_is_picked_and_its_rows_keep_their_numbers():
    data = workbook(
        Mon=sheet([["t"], [1.234], [850], [(1.5, LONG_CLOCK)]], 4), Tue=sheet([["t"], [5], ["oops"], [7]], 4)
    )
    assert refusal(data, sheet="tue").startswith('Row 6: "oops"')
    assert fitted(data, sheet="2", skip_invalid=True)["source"]["sheet"] == "Tue"
    reply = fitted(data, unit="s")
    assert reply["law"]["samples"] == ["1.234s", "850s", "129600s"]
    assert '"Tue"' in told(reply)["sheet_assumed"]
    assert '"Mon", "Tue"' in refusal(data, sheet="Wed")


def test_minutes_that_a_spreadsheet_took_for_hours_are_pointed_out():
    data = workbook(Calls=sheet([["Talk"], *([(minutes / 1440, CLOCK)] for minutes in (250, 235, 220))]))
    assert "hours_assumed" in told(fitted(data))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})])
def test_what_unpacks_past_the_bound_is_refused(pack, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(LimitExceededError, match="unpack to 1 MiB"):
        fitted(pack(b"1\n" * 600_000))


@pytest.mark.parametrize(
    "data",
    [
        workbook(Far=sheet([[1]]) + f'<row r="1048576">{cell("XFD1048576", 2)}</row>'),
        workbook(Far="<row>" + "<c><v>1</v></c>" * 9000 + "</row>" + "<row><c><v>1</v></c></row>" * 9000),
        workbook(f"<si><t>{'a' * 1_000_000}</t></si>", Long='<row><c t="s"><v>0</v></c></row>' * 1000),
    ],
    ids=["far corner", "unplaced cells", "repeated string"],
)
def test_a_small_workbook_cannot_stand_for_a_huge_one(data):
    with pytest.raises(LimitExceededError):
        fitted(data)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (gzip.compress(TABLE, mtime=0)[:-9], {}, "cut short"),
        (zipped({"a.csv": TABLE})[:-30], {}, "damaged"),
        (zipped({"a.csv": TABLE, "b.csv": TABLE}), {}, '"a.csv", "b.csv"'),
        (zipped({"xl/workbook.xml": "<a"}), {}, "damaged"),
        (workbook(Empty=""), {}, "No sheet"),
        (TABLE, {"sheet": "1"}, "Leave out sheet"),
    ],
    ids=lambda value: str(value)[:10],
)
def test_a_container_that_cannot_be_read_says_why(data, options, cause):
    assert cause in refusal(data, **options)
