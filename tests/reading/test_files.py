import math

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as some

import swarmtune as st
from swarmtune.reading.numbers import plain_number
from swarmtune.reading.results import Columns, read_points, read_results

EXPECTED = [(0, 1.5), (3, -1234.25), (4, "failed")]
PLAIN = "id,value,note\n0,1.5,é\n2,,\n3,-1234.25,\n4,failed,\n"
RESULTS = {
    "plain": PLAIN.encode(),
    **{
        encoding: PLAIN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "tabs": PLAIN.replace(",", "\t").encode(),
    "semicolons": b"sep=;\nID;Value\n0,0;1,5\n2;\n3;-1.234,25\n4;NaN\n",
    "title and blanks": b"Week 3,,\n\n x , VALUE , Id \n7,1.5,0.0\n,,\n\n7,,2\n7,-1.23425D+03,3.0\n7,FAILED,4\n,,\n",
    "quoted": '"id","value"\n"0","1,5"\n"3","−1 234,25"\n"4","inf"\n'.encode(),
    "from R": b'"","id","value"\n"1",0,1.5\n"2",2,NA\n"3",3,-1234.25\n"4",4,NaN\n',
    "another name": b"id,Cost,note\n0,1.5,fine\n2,,\n3,-1234.25,\n4,failed,mesh\n",
    "joined": b"id,value\n0,1.5\n\xef\xbb\xbfid,value\n3,-1234.25\n4,nan",
    "json lines": b'{"ID": 0, "value": 1.5}\n\n{"id": 2, "value": null}\n'
    b'{"value": "-1234.25", "id": 3.0}\n{"id": 4, "value": NaN}\n',
    "json array": b'[\n {"id": 0,\n "value": 1.500}, {"id": "3", "value": -1234.25}, {"id": 4, "value": "failed"}]',
}


def saved(tmp_path, content):
    path = tmp_path / "file"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def pairs(path):
    return [(told.id, told.mean.value if math.isfinite(told.mean.value) else "failed") for told in read_results(path)]


@pytest.mark.parametrize("form", RESULTS)
def test_results_as_people_save_them(tmp_path, form):
    assert pairs(saved(tmp_path, RESULTS[form])) == EXPECTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,value\n0,1\n1,2,5\n", "line 3: it has more cells"),
        ('id,value\n0,"1,234"\n', "line 2, column 'value': '1,234' is ambiguous"),
        ("id;value\n0;2,5\n1;1.234\n", "line 3, column 'value': '1.234' is ambiguous"),
        ("id,value\n0,#DIV/0!\n", "line 2, column 'value': '#DIV/0!' is not a number"),
        ("id,value\n0,1_000\n", "line 2, column 'value': '1_000' is not a number"),
        ("id,value\n0.5,1\n", "line 2, column 'id': '0.5' is not a whole number"),
        ("id,value\n,1\n", "line 2, column 'id': there is a value but no id"),
        ("id,value\n0,1\n1;2\n", "line 3: it does not use the header's separator"),
        ('id,value,note\n0,1,"open\n1,2,\n', "line 2: a quote is never closed"),
        ("id,value,Value\n0,1,2\n", "line 1: there are 2 columns named 'value'"),
        ("run,cost\n0,1\n", "no header with the columns id"),
        ("id,cost,time\n0,1,2\n", "which of cost, time holds the value, with --value-column"),
        ("id,note\n0,fine\n", "no column of values"),
        ("id;value\n0;987\n1;1.204\n", "line 3, column 'value': '1.204' is ambiguous.*--decimal"),
        ("id,value,violation\n0,1,0\n1,2,\n", "line 3, column 'violation': the violation is blank"),
        ("id,value,violation\n0,1,NA\n", "line 2, column 'violation': the violation is blank"),
        ('{"id": 0, "value": 1}\n{"id": 1, "valeu": 2}', "line 2: it has no key 'value'"),
        ('{"id": 0, "value": 1}\n{"id": 1, "val', "line 2: not valid JSON"),
        ('{"id": 0, "value": true}', "line 1, column 'value': 'True' is not a number"),
        ("\n", "is empty"),
        (b"PK\x03\x04", "save it as CSV"),
        (PLAIN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_unclear_results_name_the_cause_and_the_line(tmp_path, content, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        read_results(saved(tmp_path, content))


@given(
    values=some.lists(some.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    european=some.booleans(),
)
def test_any_float_survives_either_convention(tmp_path, values, european):
    text = "id,value\n" + "".join(f"{k},{value!r}\n" for k, value in enumerate(values))
    assert pairs(saved(tmp_path, text.replace(",", ";").replace(".", ",") if european else text)) == list(
        enumerate(values)
    )


@pytest.mark.parametrize(
    ("text", "number"),
    [("1.0D+03", 1e3), ("-.5d-1", -0.05), ("0.25+101", 0.25e101), ("12-100", None), ("1e", None), ("\u0661", None)],
)
def test_numbers_as_programs_print_them(text, number):
    assert plain_number(text) == number


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(101 * 2**20)
    with pytest.raises(st.SwarmtuneError, match="limit of 100 MiB"):
        read_results(tmp_path / "huge.csv")


SPACE = "[R]\nlow = 0.5  # Ω\nhigh = 1e6\nlog = true\n\n"
SPACE += '[n]\ntype = "int"\nlow = 1\nhigh = 8\n\n["Größe"]\nchoices = ["µ", 2]\n'


@pytest.mark.parametrize(
    "content",
    [
        SPACE,
        SPACE.encode("utf-8-sig"),
        SPACE.replace("\n", "\r\n").encode("utf-16"),
        SPACE.replace("Ω", "ohm").encode("cp1252"),
        SPACE.replace("0.5", "0,5").replace("true", "True").replace("high", "High").replace('"int"', '"Int"'),
        SPACE.replace("0.5", ".5").replace("1e6", '"1.0D+06"'),
    ],
)
def test_space_files_as_people_save_them(tmp_path, content):
    expected = {"R": st.Float(0.5, 1e6, log=True), "n": st.Int(1, 8), "Größe": st.Choice(["µ", 2])}
    assert dict(st.read_space(saved(tmp_path, content))) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[a]\nlow = 0\nhigh = 1\n[R]\nlow = 2\nhigh = 1\n", "line 4: variable 'R': low .* is above high"),
        ("[R]\nlow = 1\nhihg = 2\n", "Did you mean 'high'"),
        ("[R]\nlow = 1\n", "high is missing"),
        ("[R]\nlow = 1\nhigh = 1,000\n", "line 1: variable 'R': '1,000' is ambiguous"),
        ("[R]\nchoices = [1]\nlow = 0\n", "low does not go with choices"),
        ("My space\n[R]\nlow = 1\n", "not valid TOML.*line 1"),
        ("R = 3\n", "each variable is a table"),
        ("", "no variables"),
        ('[k]\nchoices = ["сталь"]\n'.encode("cp1251"), "line 2: the file is not Unicode"),
    ],
)
def test_bad_space_files_name_the_cause(tmp_path, content, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        st.read_space(saved(tmp_path, content))


def test_starting_points(tmp_path):
    space = st.Space({"r": st.Float(0, 9), "kind": st.Choice(["=a", True, 2])})
    guesses, results = read_points(saved(tmp_path, "R;kind;cost\n1,5;'=a;\n2;TRUE;0,25\n30;2,0;1\n"), space)
    assert guesses == [{"r": 1.5, "kind": "=a"}]
    assert [(told.params, told.mean.value) for told in results] == [
        ({"r": 2, "kind": True}, 0.25),
        ({"r": 30, "kind": 2}, 1),
    ]
    assert read_points(saved(tmp_path, "k\ne\u0301\n"), st.Space({"k": st.Choice(["é", "b"])}))[0] == [{"k": "é"}]
    with pytest.raises(st.SwarmtuneError, match="line 2, column 'kind'"):
        read_points(saved(tmp_path, "r,kind\n10,=ab\n"), space)


@pytest.mark.parametrize(("decimal", "value"), [(",", 1204), (".", 1.204)])
def test_a_stated_decimal_mark_settles_it(tmp_path, decimal, value):
    results = read_results(saved(tmp_path, "id;value\n0;987\n1;1.204\n"), how=Columns(decimal=decimal))
    assert [told.mean.value for told in results] == [987, value]


def test_further_columns_are_outputs_or_are_notes(tmp_path):
    how = Columns(value_column="DRAG")
    (told,) = read_results(saved(tmp_path, "id,drag,violaton,note,empty\n0,1,2,fine,\n"), how=how)
    assert (told.mean.value, told.mean.violations, told.mean.outputs) == (1, None, {"violaton": 2})
    assert "kept as an output" in how.notices["violaton"] and "as a note" in how.notices["note"]


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "results.xlsx")
    return tmp_path / "results.xlsx"


def test_a_workbook_reads_like_its_csv(tmp_path):
    rows = [["Week 3"], [], ["ID", "Value"], [0, 1.5], [2, None], [3.0, "-1234,25"], [4, "failed"], [5, 1.204]]
    assert pairs(workbook(tmp_path, notes=[["hello"]], results=rows)) == [*EXPECTED, (5, 1.204)]


def test_unclear_workbooks_are_refused(tmp_path):
    rows = [["id", "value"], [0, "=1+1"]]
    with pytest.raises(
        st.SwarmtuneError, match=r"sheet 'one', row 2, column 'value': it is a formula without a stored value"
    ):
        read_results(workbook(tmp_path, one=rows))
    with pytest.raises(st.SwarmtuneError, match=r"several sheets \(one, two\)"):
        read_results(workbook(tmp_path, one=rows, two=rows))
    with pytest.raises(st.SwarmtuneError, match="cannot read the workbook"):
        read_results(saved(tmp_path, workbook(tmp_path, one=rows).read_bytes()[:-30]))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "space.json",
            '{"R": {"low": 0.5, "high": 1e6, "log": true}, "k": {"choices": ["no", 2]}, "requires": "R > 1"}',
        ),
        ("space.yaml", "requires: [R > 1]\nR:\n  low: .5\n  high: 1e6\n  log: True\nk:\n  choices: [no, 2]\n"),
        ("space.toml", '[R]\nlow = 0.5\nhigh = 1e6\nlog = true\n[k]\nchoices = ["no", 2]\nrequires = "R > 1"'),
    ],
)
def test_a_space_in_any_format_with_its_rule(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    space = st.read_space(tmp_path / name)
    assert dict(space) == {"R": st.Float(0.5, 1e6, log=True), "k": st.Choice(["no", 2])}
    assert space.allows({"R": 2, "k": 2}) and not space.allows({"R": 1, "k": 2})


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("s.json", '{"R": {"low": 1, "high": 2},\n"R": {}}', "'R' is given twice"),
        ("s.json", '{"R": {"low": 1,\n', "line 2: not valid JSON"),
        ("s.json", "[1]", "must map each variable"),
        ("s.yaml", "R: {low: 1, high: 2}\nR: {}", "'R' is given twice"),
        ("s.yaml", "R:\n\tlow: 1", "line 2: not valid YAML"),
        ("s.yaml", "R: &a [*a]", "s.yaml"),
        ("s.yaml", "R: {low: 1, high: 2}\nrequires: r < 2", "Did you mean 'R'"),
    ],
)
def test_bad_json_and_yaml_name_the_cause(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    with pytest.raises(st.SwarmtuneError, match=words):
        st.read_space(tmp_path / name)
