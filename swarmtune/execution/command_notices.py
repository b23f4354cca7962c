"""Warnings about a command that can run, but probably does not do what was meant."""

import contextlib
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from swarmtune.execution.isolation import inner_name, names_a_file, split_option
from swarmtune.execution.placeholders import Placeholders, check_formats
from swarmtune.execution.runner import Runner
from swarmtune.execution.templates import SUFFIX, Layout, blocks, filled_name, real_path
from swarmtune.execution.unfilled import declared_names, near_misses
from swarmtune.reading.text import marked_encoding
from swarmtune.spaces.variables import Variable

_MOST_SHOWN = 10


def notices_about(
    words: Sequence[str], placeholders: Placeholders, runner: Runner, variables: Collection[str]
) -> list[str]:
    layout = runner.layout
    texts = [("the command", word) for word in words]
    texts += dict.fromkeys((str(template.source), template.text) for template in layout.templates.values())
    notices = []
    if runner.result_file and inner_name(runner.result_file) is None:
        notices.append(
            f"All evaluations share the result file {runner.result_file}, so they run one at a time. To run several, "
            "let the program write it where it starts, or give it the path as an argument."
        )
    if isinstance(variables, Mapping):
        notices += check_formats((found for _, text in texts for found in placeholders.find(text)), variables)
        notices += _flags_without_values(words, placeholders, variables)
    declared = declared_names("\n".join(text for _, text in texts))
    for place, text in texts:
        notices += [f"In {place}, {miss}" for miss in near_misses(text, placeholders, declared)]
        notices += _paths_to_originals(place, text, layout)
    notices += [*_in_copied_files(layout, placeholders), *_includes_of_originals(words, layout), *layout.notices]
    notices = list(dict.fromkeys(notices))
    if len(notices) > _MOST_SHOWN:
        return [*notices[:_MOST_SHOWN], f"There are {len(notices) - _MOST_SHOWN:,} more such warnings."]
    return notices


def _flags_without_values(
    words: Sequence[str], placeholders: Placeholders, variables: Mapping[str, Variable]
) -> Iterator[str]:
    for flag, word in itertools.pairwise(words):
        for found in placeholders.find(word):
            is_conditional = found["name"] in variables and variables[found["name"]].when is not None
            if is_conditional and word == found[0] and re.fullmatch(r"-[-\w]+", flag):
                yield f"Where {found['name']} does not exist, {flag} is left without a value. Write {flag}={word}."


def _paths_to_originals(place: str, text: str, layout: Layout) -> Iterator[str]:
    for origin in layout.origins:
        if str(origin) in text and re.search(re.escape(str(origin)) + r"(?![\w.-])", text):
            yield f"In {place}, {origin} leads to the original, not to the evaluation's own copy. Use a relative path."
            return


def _text_blocks(path: Path) -> Iterator[str]:
    """Nothing for a binary file."""
    with contextlib.suppress(OSError):
        encoding = None
        for block in blocks(path):
            encoding = encoding or marked_encoding(block) or "utf-8"
            text = block.decode(encoding, errors="replace")
            if "\0" in text:
                return
            yield text


def _in_copied_files(layout: Layout, placeholders: Placeholders) -> Iterator[str]:
    for copy in layout.copies.values():
        for text in _text_blocks(copy.source):
            yield from _paths_to_originals(str(copy.source), text, layout)
            found = [one[0] for one in placeholders.find(text) if text[one.start() - 1 : one.start()] != "$"]
            if found:
                yield (
                    f"{copy.source} has {found[0]}, but is copied as it is. In a folder given as --template, only "
                    f"files named like {copy.source.name}{SUFFIX} are filled in."
                )
                break


def _includes_of_originals(words: Sequence[str], layout: Layout) -> Iterator[str]:
    """An input file elsewhere that includes its neighbour would get the unfilled one."""
    named = [Path(path) for _, path in map(split_option, words) if Path(path).is_absolute() and names_a_file(path)]
    for template, path in itertools.product(layout.templates.values(), filter(Path.is_file, named)):
        original, folder = real_path(template.source.parent) / filled_name(template.source), real_path(path.parent)
        is_neighbour = original.is_file() and original.is_relative_to(folder) and folder != real_path(".")
        if is_neighbour and original.name in next(_text_blocks(path), ""):
            yield (
                f"{path} mentions {original.name}. If it means the file {original}, that one is not filled in: give "
                f"their folder as --template."
            )
