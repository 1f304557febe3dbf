import pytest

from nipype_sd.io.formats.spreadsheet import find_decimal_mark, parse_number, parse_sheet
from nipype_sd.io.formats.text import decode, parse_participants


def has_id(cells):
    return "id" in cells


@pytest.mark.parametrize(
    ("text", "header", "first_line"),
    [
        ("1.5,-2,3\n4,5,6.25", None, 1),
        ("1.5, -2, 3\n4, 5, 6.25\n", None, 1),
        ("  1.5   -2\t 3\n  4 5 6.25\n", None, 1),
        ("1,5 -2 3\n4 5 6,25\n", None, 1),
        ("1,5;-2;3;;\n;;;;\n4;5;6,25;;\n", None, 1),
        ("x\ty\tz\n1,5\t-2\t3\n4\t5\t6,25\n", ("x", "y", "z"), 2),
        ('"x","y","z"\n"1,5","-2","3"\n"4","5","6,25"\n', ("x", "y", "z"), 2),
        ("sep=|\nx|y|z\n1.5|-2|3\n4|5|6.25\n", ("x", "y", "z"), 3),
        ("Left, run 2\n\n# in mm\nx y z\n1.5 -2 3\n4 5 6.25\n", ("x", "y", "z"), 5),
        ("Points,,\n2,,\n1.5,-2,3\n4,5,6.25\n", None, 3),
    ],
)
def test_a_table_of_numbers_as_people_save_it(text, header, first_line):
    sheet = parse_sheet(decode(text.replace("\n", "\r\n").encode("utf-16")))
    sheet.check_widths()
    mark = find_decimal_mark(cell for row in sheet.rows for cell in row.cells)
    numbers = [[parse_number(cell, mark) for cell in row.cells] for row in sheet.rows]
    assert numbers == [[1.5, -2, 3], [4, 5, 6.25]]
    assert (sheet.header, sheet.rows[0].line) == (header, first_line)


def test_a_faulty_first_row_is_not_taken_for_a_title():
    assert parse_sheet("1,oops,3\n4,5,6\n").rows[0].cells == ("1", "oops", "3")


def test_the_header_is_found_under_a_title_that_resembles_it():
    sheet = parse_sheet('id,,\n#,id,note,\n1,007,"a; b\nc"\n\n#N/A,008\n', has_id)
    assert [row.line for row in sheet.titles] == [1]
    assert sheet.header == ("#", "id", "note")
    assert sheet.rows == [(3, ("1", "007", "a; b\nc")), (6, ("#N/A", "008", ""))]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,age\na,31,5\n", "line 2 has 3 cells, but the header has 2"),
        ("id age sex\na 31 F\n\nb M\n", "line 4 has 2 cells"),
        ('id,age,note\na,1,"x\nb\n', "line 2 is not closed"),
        ('id,note\na,"x\nb,y\nc,z"\n', "line 2 is not closed"),
    ],
)
def test_cells_that_may_be_in_the_wrong_place_are_refused(text, expected):
    with pytest.raises(ValueError, match=expected):
        parse_sheet(text, has_id).check_widths()


def test_numbers():
    assert parse_number("\u22121,234.5e1") == parse_number("-12\xa0345,0", ",") == -12345
    assert parse_number("1.234", ",") == 1234
    assert {parse_number(cell) for cell in ("", "nan", "1e999", "1_0", "1,5", "1 2", ".")} == {None}


def test_the_decimal_mark_is_not_guessed():
    assert find_decimal_mark(["1,234", "987", "text"]) is None
    assert find_decimal_mark(["1,234", "0,987"]) == ","
    assert find_decimal_mark(["1,234", "1,234,567"]) == "."
    with pytest.raises(ValueError, match=r"'1\.5'.*'2,5'"):
        find_decimal_mark(["1.5", "2,5"])


def test_ids_with_spaces_are_not_a_table():
    assert parse_participants(b"sub 01\nsub 02\n") == ["sub 01", "sub 02"]
    assert parse_participants(b"Subject ID\nP 1\nP 2\n") == ["P 1", "P 2"]
    assert parse_participants(b"participant_id\nP 1\nP 2\n") == ["P 1", "P 2"]
