"""Each evaluation reads its own filled-in input, and its own result."""

import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import pytest

import swarmtune as st
from swarmtune.errors import MachineFaultError
from swarmtune.execution.command import build_command
from swarmtune.execution.output import ResultRule


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        if text.startswith("#!"):
            Path(name).chmod(0o755)


def build(*argv, templates=(), result=None, regex=None, **options):
    rule = ResultRule(regex, file=result)
    command = build_command(argv, ["a"], ["id"], templates=list(map(Path, templates)), rule=rule, **options)
    return command.in_workspace(Path("../work").resolve())


def shell(script, *arguments, **options):
    return build("sh", "-c", script, "sh", *arguments, **options)


def values(command, *points):
    """Evaluated side by side. A run that writes no result gives None."""

    def value(a):
        try:
            return command(str(a), {"a": a}).value
        except st.SwarmtuneError as error:
            if "wrote no file" not in str(error):
                raise
            return None

    with ThreadPoolExecutor(3) as pool:
        return list(pool.map(value, points))


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("program", ["./Allrun", "Allrun", "case/Allrun", "{here}/case/Allrun"])
def test_a_case_runs_in_a_copy_of_its_own(program, caplog):
    script = '#!/bin/sh\nset -e\ncd "${0%/*}"\ntest -d empty\ntest ! -e system/in.template\necho 1 >> count\n'
    script += 'test "$(cat stdout.log)" = mine\nrm -f *.log\n./helper\n'
    write({"case/Allrun": script, "case/stdout.log": "mine", "case/count": "", "case/system/in": "stale"})
    write(
        {
            "case/system/in.template": "{a}",
            "case/helper.template": "#!/bin/sh\necho $(cat system/in count){a}|tr -d ' '",
        }
    )
    Path("case/empty").mkdir()
    Path("case/count").chmod(0o444)
    before = snapshot()
    assert values(build(program.format(here=Path.cwd()), templates=["case"]), 2, 3, 4) == [212, 313, 414]
    assert snapshot() == before and not list(Path("../work").iterdir()) and not caplog.text


def test_links_never_lead_out_of_the_copy(caplog):
    write({"case/in.template": "{a}", "mesh/points": "1", "table": "2"})
    links = {"mesh": "../mesh", "table": Path("table").absolute(), "alias": "in", "full": Path("case/in").absolute()}
    for name, target in (links | {"up": "..", "broken": "../nowhere", "circle": "circle"}).items():
        Path("case", name).symlink_to(target)
    before = snapshot()
    script = "printf 0 | tee -a mesh/points table broken > /dev/null; cat alias full mesh/points table"
    assert values(shell(script, templates=["case"]), 3, 4) == [331020, 441020]
    assert snapshot() == before and "case/up is not copied" in caplog.text and "case/broken" in caplog.text


@pytest.mark.parametrize("result", ["out/r", "case/out/r", "{here}/case/out/r", "../case/out/r", "latest"])
def test_a_stale_result_in_the_case_is_never_read(result):
    write({"case/in.template": "{a}", "case/out/r": "99"})
    Path("case/latest").symlink_to("out/r")
    command = shell("grep -q 2 in || cat in >> out/r", templates=["case"], result=result.format(here=Path.cwd()))
    assert values(command, 1, 2, 3) == [1, None, 3]


@pytest.mark.parametrize("result", ["r", "out/r", "{here}/r", "{here}/out/r", "../r"])
@pytest.mark.parametrize("option", ["", "--out="])
def test_a_result_file_among_the_arguments_is_the_evaluations_own(result, option, caplog):
    result = result.format(here=Path.cwd())
    write({result: "99"})
    command = shell('test {a} = 2 || echo {a} > "${1#--out=}"; sleep 0.05', option + result, result=result)
    assert values(command, 1, 2, 3) == [1, None, 3]
    assert Path(result).read_text() == "99" and not caplog.text


@pytest.mark.parametrize("result", ["{here}/r", "../r"])
@pytest.mark.parametrize("redirection", [">", ">>"])
def test_evaluations_take_turns_over_a_result_file_that_cannot_move(result, redirection, caplog):
    result = result.format(here=Path.cwd())
    write({"r": "99\n"})
    command = shell(f"test {{a}} = 2 || echo {{a}} {redirection} {result}; sleep 0.05", result=result)
    assert values(command, 1, 2, 12, 12, 2) == [1, None, 12, 12, None]
    assert len(caplog.records) == 1 and "one at a time" in caplog.text


def test_only_the_appended_part_of_a_shared_result_counts():
    write({"log": "value 99\n"})
    command = shell(f"echo gave up at {{a}} >> {Path.cwd()}/log", result=f"{Path.cwd()}/log", regex=r"value (\d+)")
    with pytest.raises(st.SwarmtuneError, match="gave no result"):
        command("1", {"a": 1})


def test_an_input_that_was_not_rewritten_is_no_result():
    write({"io.template": "{a}"})
    assert values(shell("grep -q 2 io || echo 7 > io", templates=["io.template"], result="io"), 1, 2) == [7, None]


@pytest.mark.parametrize("template", ["case/system/in", "case/system/in.template", "case"])
@pytest.mark.parametrize("argument", ["case", "case/", "{here}/case", "--case=case", "../project/case"])
def test_a_case_among_the_arguments_is_the_filled_copy(template, argument):
    write({"case/system/in": "{a}", "case/system/in.template": "{a}", "case/mesh": "0"})
    script = 'cd "${1#--case=}"; cat system/in mesh; echo 1 > mesh'
    assert values(shell(script, argument.format(here=Path.cwd()), templates=[template]), 1, 2) == [10, 20]


@pytest.mark.parametrize("argument", ["deck/in.template", "deck/in", "{here}/deck/in", "in"])
def test_an_argument_that_names_a_template_gets_the_filled_file(argument):
    write({"deck/in.template": "{a}", "deck/in": "99"})
    assert values(build("cat", argument.format(here=Path.cwd()), templates=["deck/in.template"]), 1, 2) == [1, 2]


def test_the_program_may_be_a_template():
    write({"run": "#!/bin/sh\necho {a}"})
    assert values(build("./run", templates=["run"]), 1, 2) == [1, 2]


def test_a_folder_for_the_result_is_not_shared():
    write({"out/r": "99"})
    assert values(shell('test {a} = 2 || echo {a} > "$1/r"', "out", result="out/r"), 1, 2) == [1, None]


@pytest.mark.parametrize(("argument", "file"), [("scratch", "$1"), ("out", "$1/r")])
def test_writing_to_a_shared_argument_is_reported_once(argument, file, caplog):
    write({"scratch": "", "out/other": "", "mesh": "1"})
    values(shell(f'sleep 0.02; echo {{a}} > "{file}"; cat "$2"', argument, "mesh", own_folder=True), 1, 2, 3)
    assert len(caplog.records) == 1 and f"{argument} was written to" in caplog.text


def test_templates_of_one_name(caplog):
    write({"one/in": "{a}", "two/in": "0{a}", "left/in.template": "{a}", "right/in.template": "{a}"})
    assert values(shell("cat $1/in $2/in", "one", "two", templates=["one/in", "two/in"]), 3) == [303]
    assert not caplog.text
    assert values(build("cat", "in", templates=["two/in", "one/in"]), 3) == [3]
    assert "both written as in" in caplog.text
    with pytest.raises(st.SwarmtuneError, match="both have in"):
        build("true", templates=["left", "right"])


def test_a_template_may_be_named_like_a_log():
    write({"stdout.log.template": "{a}"})
    assert values(build("cat", "stdout.log", templates=["stdout.log.template"]), 5) == [5]


def test_ways_to_an_unfilled_input_are_reported(caplog):
    write({"case/in": "{a}", "case/main": "include in", "case/run": "echo ${a}"})
    with pytest.raises(st.SwarmtuneError, match=r"(?s)a never reaches.*named like in\.template"):
        build("true", templates=["case"])
    shell(f"cd {Path.cwd()}/case; echo {{a}}", templates=["case"])
    assert "case/in has {a}" in caplog.text and "leads to the original" in caplog.text and "case/run" not in caplog.text
    build("cat", "case/main", templates=["case/in"])
    assert "main mentions in" in caplog.text
    build("ls", str(Path.cwd()), templates=["case/in"])
    assert "is the folder of the original case/in" in caplog.text


def test_a_retry_starts_from_a_fresh_copy():
    write({"case/in.template": "{a}"})
    script = f"echo 0 >> in; test -e {Path.cwd()}/tried || {{ touch {Path.cwd()}/tried; exit 1; }}; cat in"
    assert values(shell(script, templates=["case"], retries=1), 4) == [40]


def test_a_large_mesh_stays_on_disk_and_small_files_travel():
    write({"case/in.template": "{a}", "case/small": "0"})
    travelled = cloudpickle.dumps(build("cat", "in", "small", templates=["case"]))
    Path("case/in.template").unlink()
    Path("case/mesh").write_bytes(b"1 2 3 4\n" * 5_000_000)
    tracemalloc.start()
    try:
        large = shell("wc -c < mesh", "{a}", templates=["case"])
        assert values(large, 1) == [40e6] and "mesh" in large.fingerprints()
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
    shutil.rmtree("case")
    assert values(cloudpickle.loads(travelled), 3) == [30]
    with pytest.raises(MachineFaultError, match="mesh is missing"):
        large("1", {"a": 1})


def test_further_exit_codes_are_no_failure():
    command = shell("test {a} = 10 && echo 5; exit {a}", exit_codes=[10, 20])
    assert command("1", {"a": 10}).value == 5
    for code, words in ((20, "exit code 20 but gave no result"), (3, r"exit code 3\.")):
        with pytest.raises(st.SwarmtuneError, match=words):
            command("1", {"a": code})
    with pytest.raises(st.SwarmtuneError, match="timed out"):
        shell("trap 'exit 10' TERM; echo {a}; sleep 9 & wait", exit_codes=[10], timeout=0.2)("1", {"a": 1})
    with pytest.raises(st.SwarmtuneError, match="--exit-code must be"):
        shell("echo {a}", exit_codes=[256])


def test_the_description_of_an_old_command_is_that_of_the_released_versions():
    write({"case/system/in": "{a}", "data/mesh": "", "deck.tpl": "{a} {{a}}"})
    arguments = ["case", "data/mesh", "deck.tpl", f"{Path.cwd()}/r", "--r=/r"]
    described = build(
        "cat", *arguments, templates=["case/system/in", "deck.tpl"], result="/r", exit_codes=[3]
    ).describe()
    assert described == {
        "argv": ["cat", "case", "mesh", "deck.tpl", "r", "--r=/r"],
        "templates": {"in": "e07e1525987d", "deck": "70194d31b165"},
        "stdin": False,
        "regex": None,
        "key": None,
        "file": "/r",
        "violation": None,
        "allows_time": False,
    }


@pytest.mark.parametrize("verb", ["optimize", "tune"])
def test_a_case_on_the_command_line(cli, verb):
    write({"../space.toml": "a = {low = 0, high = 1}", "in.template": "{a:.4f}", "mesh": "1"})
    write({"Allrun": '#!/bin/sh\ntest "$(ls | wc -l)" -eq 3 && cat in; exit 10'})
    sizes = {"optimize": ["--budget", 6, "--algo", "auto"], "tune": ["--runs", 40, "--validation-runs", 0]}
    command = [verb, "--space", "space.toml", "--template", "project", "--exit-code", 10, "--out", "project/run"]
    command += [*sizes[verb], "--workers", 2]
    assert cli.json(*command, "--check", "--", "./Allrun")["filled"] == "in"
    cli(*command, "--", "./Allrun")
    done = st.load("run")
    table = done.history if verb == "optimize" else done.runs
    assert len(table) >= 6 and list(table["value" if verb == "optimize" else "cost"]) == [
        round(a, 4) for a in table["a"]
    ]
    write({"mesh": "2"})
    assert {"optimize": "mesh changed", "tune": "has been edited"}[verb] in cli.run(*command, "--", "./Allrun").stderr
    write({"in.template": "{a:.5f}"})
    assert "templates.in was" in cli.error(*command, "--", "./Allrun")
