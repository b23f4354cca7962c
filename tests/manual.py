"""Runs the examples of a page of the manual, and compares the outputs that it shows with what they printed.

A block of `python` or `sh` is run. Blocks of `console` need a checkout, a cluster or a viewer. A block of `text` is the
output of the example before it: its stdout, its stderr, or stderr and then stdout. Spacing and line breaks are ignored,
and `...` stands for what is left out. A comment just before a block makes an exception:

    <!-- file: NAME -->             The block is saved under that name.
    <!-- not run: REASON -->        The Python is only compiled.
    <!-- not checked: REASON -->    The text is not the output of an example.
    <!-- varies: REASON -->         Anything may stand in place of the passages that the reason quotes from the block,
                                    as "a few words" or as "first words ... last words".
    <!-- numbers vary: REASON -->   The same, and any number matches any other.

Times vary, and so does all that a Gaussian process steers (`auto` and `bayes`), since processors round differently.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

MARKS = "file|not run|not checked|varies|numbers vary"
BLOCK = re.compile(rf"(?:<!-- ({MARKS}): ((?:(?!-->).)+) -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?\.?")  # NumPy writes 1.0 as 1.
END = "<end of a block>"


class Block(NamedTuple):
    mark: str
    note: str
    language: str
    text: str

    @property
    def is_example(self):
        return self.language in ("python", "sh") and self.mark != "file"

    @property
    def is_output(self):
        return self.language == "text" and self.mark not in ("file", "not checked")


def blocks_of(markdown):
    return [Block(*found) for found in BLOCK.findall(markdown)]


def code_of(block):
    if block.mark == "file":
        return f"_path = _Path({block.note!r}); _path.write_text({block.text!r}); _path.chmod(0o755)"
    if not block.is_example:
        return ""
    if block.language == "sh":
        return f"_run(['bash', '-ec', {block.text!r}], check=True)"
    return f"def _not_run():\n{re.sub('(?m)^', '    ', block.text)}" if block.mark == "not run" else block.text


def run(blocks, folder):
    """Run the blocks as one script, and give the stdout and stderr of each."""
    start = "import sys as _sys\nfrom pathlib import Path as _Path\nfrom subprocess import run as _run\n"
    end = f"\nfor _stream in _sys.stdout, _sys.stderr: print({END!r}, file=_stream, flush=True)\n"
    (folder / "examples.py").write_text(start + "".join(code_of(block) + end for block in blocks), encoding="utf-8")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, "examples.py"], cwd=folder, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr.replace(f"{END}\n", "")
    return list(zip(done.stdout.split(f"{END}\n"), done.stderr.split(f"{END}\n"), strict=True))[:-1]


def words_of(text):
    """Words, numbers and signs, each between two spaces."""
    return "".join(f" {word} " for word in re.findall(r"\.\.\.|[\w.]*\w|\S", text))


def pattern_of(words):
    return ".*?".join(map(re.escape, words.split(" ... ")))


def shows(block, printed):
    def masked(text):
        return words_of(NUMBER.sub(" # ", text) if block.mark == "numbers vary" else text)

    shown = masked(block.text)
    for passage in re.findall(r'"([^"]+)"', block.note):
        shown, count = re.subn(pattern_of(masked(passage)), " ... ", shown, count=1)
        assert count, f"the comment quotes {passage!r}, which is not in its block"
    return bool(re.fullmatch(pattern_of(shown), masked(printed)))


def wrong_outputs(blocks, printed):
    """A message for each output that the example before it did not print."""
    stdout = stderr = ""
    for block, streams in zip(blocks, printed, strict=True):
        if block.is_example:
            stdout, stderr = streams
        elif block.is_output and not any(shows(block, text) for text in (stdout, stderr, stderr + stdout)):
            yield f"The page shows:\n{block.text}\nThe example printed:\n{stderr}{stdout}"
