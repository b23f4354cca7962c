import tracemalloc

import pytest

import swarmtune as st
from swarmtune.execution.command import build_command
from swarmtune.execution.output import ResultRule
from tests.helpers import is_running, write_program


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def build(body, *arguments, rule=None, **options):
        write_program(tmp_path / "my sim", body)
        built = build_command(["./my sim", *arguments], ["r", "name"], [], rule=ResultRule(**rule or {}), **options)
        return built.in_workspace(tmp_path / "work")

    return build


VALUES = {"r": 0.1 + 0.2, "name": "a b; touch pwned $(id) {r}"}


def test_arguments_arrive_whole_and_with_every_digit(command, tmp_path):
    body = f"assert sys.argv[2:] == ['--name={VALUES['name']}', '{{other thing}}']; print(sys.argv[1])"
    assert command(body, "{r}", "--name={name}", "{other thing}")("1", VALUES).value == 0.1 + 0.2
    assert not (tmp_path / "pwned").exists() and not list((tmp_path / "work").iterdir())


def test_json_goes_in_and_comes_out(command):
    body = "import json; print('log {'); "
    body += "print(json.dumps({'out': {'f': json.load(sys.stdin)['r']}, 'g': [-1, 2, 3]}, indent=1)); print('bye')"
    assert command(body, rule={"key": "out.f", "violations": ["g"]})("1", VALUES)[:2] == (0.1 + 0.2, [-1, 2, 3])


def test_a_template_is_filled_in_a_folder_of_its_own(command, tmp_path):
    (tmp_path / "deck.in.template").write_bytes(b"\xb5 {r}\r\n{name} {keep}")
    (tmp_path / "mesh.dat").write_text("1.5D+02")
    body = "assert open('deck.in', 'rb').read() == b'\\xb5 2.0\\r\\nx {keep}'\n"
    body += "open('out', 'w').write(open(sys.argv[1]).read())"
    built = command(body, "mesh.dat", templates=[tmp_path / "deck.in.template"], rule={"file": "out"})
    assert built("1", {"r": 2.0, "name": "x"}).value == 150 and not (tmp_path / "out").exists()


@pytest.mark.parametrize(("rule", "value"), [({}, 7), ({"regex": r"^drag = (\S+)"}, 2)])
def test_huge_output_does_not_fill_memory(command, rule, value):
    built = command(
        "print('drag = 1\\ndrag = 2')\nfor _ in range(100): print('x' * 10**6)\nprint(' 7 \\r\\n\\n')", rule=rule
    )
    tracemalloc.start()
    try:
        assert built("1", VALUES)[0] == value
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_retries_are_bounded_and_failures_keep_their_logs(command, tmp_path):
    body = "open('tries', 'a').write('.'); print('x' * 5 * 10**6); print('no licence', file=sys.stderr); sys.exit(4)"
    with pytest.raises(st.SwarmtuneError, match=r"(?s)exit code 4.*my sim.*no licence"):
        command(body, retries=2)("9", VALUES)
    logs = list(tmp_path.glob("work/9-*/stdout.log"))
    assert (tmp_path / "tries").read_text() == "..." and len(logs) == 3 and logs[0].stat().st_size < 2.2e6
    assert (
        command("open('tries', 'a').write('.'); print(1 if os.path.getsize('tries') > 4 else 'nan')", retries=1)(
            "9", VALUES
        )[0]
        == 1
    )


def test_a_timeout_ends_the_whole_group_even_if_it_resists(command, tmp_path):
    body = "import signal; signal.signal(15, signal.SIG_IGN); os.fork(); "
    body += "print(os.getpid(), file=open('pids', 'a'), flush=True); print(0, flush=True); time.sleep(300)"
    with pytest.raises(st.SwarmtuneError, match="timed out after 2 s"):
        command(body, timeout=2)("1", VALUES)
    pids = (tmp_path / "pids").read_text().split()
    assert len(pids) == 2 and not any(map(is_running, pids))


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (["{r}"], {}, "name never reaches the program"),
        (["{R}", "{name}"], {}, r"has \{R\}"),
        ([], {"rule": {"regex": "("}}, "not a regular expression"),
        ([], {"timeout": 0}, "timeout must be above 0"),
    ],
)
def test_mistakes_are_caught_before_anything_runs(command, arguments, options, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        command("", *arguments, **options)
