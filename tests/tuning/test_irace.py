import json
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import swarmtune as st
from swarmtune.execution.output import ResultRule
from swarmtune.tuning.irace.expressions import parse
from swarmtune.tuning.irace.options import ALL_OPTIONS
from swarmtune.tuning.irace.parameters import read_parameters
from swarmtune.tuning.irace.scenario import scenario_target
from swarmtune.tuning.targets.calls import Job
from tests.helpers import ROOT, is_running, write_program

VALUES = {"algo": "ils", "n": 7, "rate": 0.25, "level": "1"}
EXPRESSIONS = [
    ('algo == "ils" & n > 5', True),
    ("algo %in% c('sa', 'ts') || !(rate <= 0.5)", False),
    ("!algo %in% c('sa')", True),
    ("level == 1 && level %in% c(0, 1)", True),
    ("as.numeric(level) + 2 * 3 ^ 2", 19),
    ("-2 ^ 2 + 2 ^ -1", -3.5),
    ("2 ^ 3 ^ 2", 512),
    ("n %in% 1:7 & n %% 2 == 1 & -n %/% 2 == -4", True),
    ("min(n * 2, 10L) - max(c(1, 2), rate)", 8),
    ("round(2.5) + ceiling(rate) + floor(-rate) + trunc(-1.5) + abs(-1)", 2),
    ("missing > 3", None),
    ("missing > 3 | n == 7", True),
    ("missing > 3 & n != 7", False),
    ("is.na(missing) & !(missing %in% c(1, 2))", True),
    ("TRUE | FALSE & FALSE", True),
    ("'1e-04' == 0.0001 & '1e+05' %in% c(100000) & '0.001' == 1e-3 & '123456' == 123456", True),
    ("xor(n > 5, F) & ifelse(rate > 1, F, T) & grepl('^i', algo) & any(n > 9, startsWith(algo, 'il'))", True),
    ("paste0(algo, n) == 'ils7' & paste('a', 1, sep = '-') == 'a-1' & sprintf('%s/%03d', 'x', 7) == 'x/007'", True),
    ("length(seq(1, 10, by = 4)) + round(rate, digits = 1)", 3.2),
]

PARAMETERS = """
# name   switch       type   domain            condition
gap      "--gap "     i      (1, 15)           | variant == "b"  # needs a later line
variant  "--variant " c      (a, "b", 'c#')
swarm    "--swarm "   i,log  (10, 200)
elite    "--elite="   i      (1, "swarm / 10")
inertia  "-w"         r      (0.1, 0.95)
effort   ""           o      ("", "--slow --deep")
fixed    "--fixed "   c      (7)
[forbidden]
(variant == "b") & (swarm < 15)
[global]
digits = 2
"""
RUNNER = """
import json
with open("calls.jsonl", "a") as log:
    log.write(json.dumps(sys.argv[1:]) + "\\n")
w = next(float(word[2:]) for word in sys.argv if word.startswith("-w"))
print("a warning", file=sys.stderr)
sys.stdout.write(f"starting\\r\\n{abs(w - 0.3) + ('b' not in sys.argv)} 0.5\\r\\n")
"""


@pytest.fixture
def scenario(tmp_path):
    folder = tmp_path / "my scenario"
    for name in ("Instances", "tests", "arena"):
        (folder / name).mkdir(parents=True)
    for name in ("Instances/one.txt", "Instances/two words.txt", "Instances/.hidden", "tests/three.txt"):
        (folder / name).touch()
    (folder / "parameters.txt").write_text(PARAMETERS)
    (folder / "start.txt").write_text('variant gap swarm elite inertia effort\n"a" NA 50 2 0.9 "--slow --deep"\n')
    (folder / "scenario.txt").write_text(
        'maxExperiments = 10 * 12\nexecDir <- "./arena"\nconfigurationsFile = "start.txt"\ntestInstancesDir = "tests"\n'
        'elitist = 1\ncapping = FALSE\nlogFile = "irace.Rdata"  # not ours\ntestType = "t-test"\n'
    )
    write_program(folder / "target-runner", RUNNER)
    return folder / "scenario.txt"


@pytest.mark.parametrize(("source", "value"), EXPRESSIONS)
def test_expressions(source, value):
    assert parse(source)(VALUES) == value


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed (Debian: r-cran-irace)")
def test_r_gives_those_values_too():
    script = 'algo <- "ils"; n <- 7; rate <- 0.25; level <- "1"; missing <- NA\n'
    script += "".join(f"cat(as.numeric({source}), '')\n" for source, _ in EXPRESSIONS)
    words = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True, check=True).stdout.split()
    assert [None if word == "NA" else float(word) for word in words] == [value for _, value in EXPRESSIONS]


@given(
    some.lists(
        some.sampled_from([*"()!-+*/^:,<&|1n", "c(", "min(", "log(", "%in%", "==", "'x'", "1e999", "NA"]), max_size=9
    )
)
def test_any_text_is_a_value_or_a_clear_error(tokens):
    try:
        value = parse(" ".join(tokens))(VALUES)
    except st.SwarmtuneError as error:
        assert " ".join(tokens)[:20].replace("'", "") in str(error).replace("'", "")
    else:
        assert isinstance(value, int | float | str | list | None)


def test_a_scenario_runs_unchanged(cli, scenario):
    result = cli.json("tune", "--scenario", scenario, "--validation-runs", 6, "--workers", 2)
    calls = [json.loads(line) for line in (scenario.parent / "arena" / "calls.jsonl").read_text().splitlines()]
    assert result["best"]["variant"] == "b" and result["improved"] and result["validation"]["held_out"]["gain"] > 1
    assert result["ignores_seed"]  # so three of the six rounds of validation are enough
    assert len(calls) == result["runs"] + 2 * 3 * 3 and 90 < result["runs"] <= 120 and result["failed_runs"] == 0
    first = min(calls, key=lambda call: (int(call[0]), int(call[1])))
    assert first[:2] + first[3:] == [
        *("1", "1", str(scenario.parent / "Instances" / "one.txt")),
        *["--variant", "a", "--swarm", "50", "--elite=2", "-w0.9", "--slow", "--deep", "--fixed", "7"],
    ]
    assert {call[3].rpartition("/")[2] for call in calls} == {"one.txt", "two words.txt", "three.txt"}
    runs = st.load(cli.folder / result["out"]).runs
    assert (runs["gap"].notna() == (runs["variant"] == "b")).all() and (runs["elite"] <= runs["swarm"] / 10).all()
    assert not ((runs["variant"] == "b") & (runs["swarm"] < 15)).any() and runs["inertia"].equals(
        runs["inertia"].round(2)
    )


def test_check_shows_the_call_and_the_result(cli, scenario):
    report = cli.json("tune", "--scenario", scenario, "--check")
    assert (
        "--swarm 50" in report["command"] and "a warning" in report["output"] and report["cost"] == pytest.approx(1.6)
    )
    assert not (cli.folder / "swarmtune-studies").exists()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("print('oops'); sys.exit(3)", "exit code 3"),
        ("", "output is empty"),
        ("print('nan')", "gave nan"),
        ("print('best: x')", "best: x"),
    ],
)
def test_a_broken_runner_is_shown_with_its_command_and_folder(cli, scenario, body, words):
    write_program(scenario.parent / "target-runner", body)
    message = cli.error("tune", "--scenario", scenario)
    assert words in message and "exit code" in message and "target-runner' " in message and "arena" in message


def test_a_hung_run_is_ended_with_its_children_and_the_study_goes_on(cli, scenario):
    hang = "if sys.argv[1:3] == ['2', '1'] and not os.path.exists('child'):\n"
    hang += "    child = os.fork()\n    child and open('child', 'w').write(str(child))\n    time.sleep(300)\n"
    write_program(scenario.parent / "target-runner", hang + RUNNER)
    cli("tune", "--scenario", scenario, "--timeout", 3, "--runs", 60, "--validation-runs", 0, "--out", "study")
    failed = st.load(cli.folder / "study").runs.query("cost.isna()")
    assert len(failed) == 1 and "timed out" in failed["error"].iloc[0]
    assert not is_running((scenario.parent / "arena" / "child").read_text())


def test_an_instance_list_a_launcher_and_a_forbidden_file(scenario):
    (scenario.parent / "list.txt").write_text("# a comment\none.txt --size 3\ntwo words.txt\n")
    (scenario.parent / "no.txt").write_text("inertia < 0.2\n")
    lines = 'trainInstancesFile = "list.txt"\nforbiddenFile = "no.txt"\ntargetRunnerLauncher = "env"\n'
    scenario.write_text(lines + 'targetCmdline = "{targetRunner} --seed={seed} {instance}"\n')
    target = scenario_target(scenario)
    calls = [target.function.invocation(Job({}, instance, 5))[0][1:] for instance in target.options["instances"]]
    start, folder = [str(scenario.parent / "target-runner"), "--seed=5"], scenario.parent / "Instances"
    assert calls == [[*start, f"{folder}/one.txt", "--size", "3"], [*start, f"{folder}/two words.txt"]]
    assert not target.space.allows({"inertia": 0.1}) and target.space.allows({"inertia": 0.2})


@pytest.mark.parametrize(
    ("file", "line", "words"),
    [
        ("scenario.txt", "targetEvaluator = 'e'", "line 1: the option targetEvaluator is not supported"),
        ("scenario.txt", "targetRunner = function(e, s) 1", "is an R function"),
        ("scenario.txt", "maxExperiment = 10", "Did you mean 'maxExperiments'"),
        ("scenario.txt", 'seed = system("touch ran")', "the function system is not supported"),
        ("scenario.txt", "repairConfiguration = function(x) {\n x }", "repairConfiguration"),
        ("scenario.txt", "source('other.R')", "never run"),
        ("scenario.txt", "blockSize = 3", "does not divide"),
        ("parameters.txt", 'a "" q (1, 2)', "line 1: unknown type 'q'"),
        ("parameters.txt", 'a "" r (2, 1)', "line 1: low .* is above high"),
        ("parameters.txt", 'a "" r (1, 2) | swrm > 1', "line 1: unknown parameter 'swrm'"),
        ("parameters.txt", 'a "" r (1, 2) | b > 1\nb "" r (1, 2) | a > 1', "circle"),
        ("parameters.txt", "a r (1, 2)", "line 1: expected name"),
        ("start.txt", "variant swarm elite inertia effort\nb 50 2 0.5 ''\n#", "line 2: gap is active"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name_and_line(scenario, file, line, words):
    path = scenario.parent / file
    path.write_text(f"{line}\n{path.read_text()}")
    with pytest.raises(st.SwarmtuneError, match=words):
        scenario_target(scenario)


def test_a_forbidden_initial_configuration_is_left_out_with_a_note(scenario, caplog):
    (scenario.parent / "start.txt").write_text(
        "variant gap swarm elite inertia effort\nb 1 10 1 0.5 ''\nb 1 20 1 0.5 ''\n"
    )
    assert scenario_target(scenario).options["defaults"]["swarm"] == 20
    assert "line 2: this configuration is forbidden" in caplog.text


def test_a_time_budget_counts_the_runners_own_times_and_the_bound_is_passed(cli, scenario):
    scenario.write_text('maxTime = 40\nboundMax = 2.5\ncapping = TRUE\nexecDir = "arena"\n')
    done = cli.run("tune", "--scenario", scenario)
    calls = [json.loads(line) for line in (scenario.parent / "arena" / "calls.jsonl").read_text().splitlines()]
    assert done.returncode == 0 and "reached the timeout" in done.stdout
    assert 30 < 0.5 * len(calls) <= 40 and {"2.5"} <= {call[4] for call in calls} <= {"1", "2", "2.5"}


def test_which_parameters_exist_is_the_same_for_many_points_as_for_one(scenario):
    space = scenario_target(scenario).space
    numbers = space.decode(np.random.default_rng(0).uniform(*space.box.T, (60, len(space))))
    assert space.exists(numbers).tolist() == [[name in space.named(row) for name in space] for row in numbers]


def test_the_r_that_people_write_and_one_notice_for_irace_s_own_options(scenario, monkeypatch):
    monkeypatch.setenv("BUDGET", "300")
    scenario.write_text(
        """library(parallel)
        home <- getwd(); seed = 3L
        parameterFile = file.path(home,
            paste0("parameters", ".txt"))
        maxExperiments = as.integer(Sys.getenv("BUDGET", unset = "1")) +
            20
        parallel = max(1, parallel::detectCores(logical = FALSE))
        instances = paste0("n", 1:3)
        firstTest = 4; mu = 4; testType = "t-test-holm"
        targetRunnerData = list(a = 1)
        """
    )
    target = scenario_target(scenario)
    (notice,) = target.notices
    assert (target.options["runs"], target.options["seed"], target.options["test"]) == (320, 3, "t")
    assert [instance.name for instance in target.options["instances"]] == ["n1", "n2", "n3"]
    assert "firstTest, mu, targetRunnerData." in notice and "t-test-holm" in notice


def test_the_manual_has_every_option():
    page = (ROOT / "docs" / "irace.md").read_text()
    assert [name for name in ALL_OPTIONS if f"`{name}`" not in page] == []


def test_calls_in_bounds_rules_over_two_lines_and_a_forbidden_middle(scenario):
    lines = 'a "" i (4, 40)\nb "" i (1, min(30, round(a/2))) |\n'
    lines += 'F "" r (0, 1) | a > 5 &\n T\n[forbidden]\n(a > 9) &\n (F < 0.9)\n'
    (scenario.parent / "parameters.txt").write_text(lines)
    scenario.write_text("")
    space = scenario_target(scenario).space
    assert space["b"].high == 20 and not space.allows({"a": 22, "b": 1, "F": 0.5}) and space.allows(space.middle())


@given(
    some.sampled_from(["r (0.00001, 0.00005)", "r,log (1e-9, 1)", "r (-0.1, 0.1)", "r (0.30001, 0.30002)"]),
    some.floats(0, 1),
)
def test_a_value_is_never_rounded_out_of_its_range_or_off_its_scale(tmp_path, domain, share):
    (tmp_path / "p.txt").write_text(f'x "" {domain}')
    space = read_parameters(tmp_path / "p.txt", None, 1)
    ((low, high),) = space.box
    (text,) = space.arguments(space.tidy(space.named(space.decode(np.array([[low + share * (high - low)]]))[0])))
    assert space["x"].contains(float(text)) and text != "-0"
    assert abs((space["x"].encode(float(text)) - low) / (high - low) - share) <= 0.26


def test_instances_behind_links_with_prefixes_with_backslashes_and_missing(scenario):
    folder = scenario.parent
    (folder / "Instances" / "linked").symlink_to(folder / "tests")
    (folder / "tests" / "circle").symlink_to(folder / "Instances")
    scenario.write_text("")
    assert "linked/three.txt" in [instance.name for instance in scenario_target(scenario).options["instances"]]
    (folder / "list.txt").write_text("Instances/one.txt\none.txt\ndata\\small\\a.dat\n")
    scenario.write_text('trainInstancesFile = "list.txt"')
    target = scenario_target(scenario)
    paths = [instance.words[0] for instance in target.options["instances"]]
    assert paths == ["Instances/one.txt", f"{folder}/Instances/one.txt", "data\\small\\a.dat"]
    assert target.notices == ("These instances look like files, but are not found: data\\small\\a.dat.",)


@pytest.mark.parametrize(
    ("output", "cost", "seconds"), [("7\n2\n", 7, 2), ("7 2", 7, 2), ("log 1\n7\n", 7, None), ("1\n2\n7\n", 7, None)]
)
def test_the_cost_is_never_mistaken_for_the_time(tmp_path, output, cost, seconds):
    (tmp_path / "out").write_text(output)
    reading = ResultRule(allows_time=True).read(tmp_path / "out")
    assert (reading.value, reading.seconds) == (cost, seconds)
