"""Any program as a simulator."""

import json
import os
import re
import shutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from likecal.errors import FailedRunError, LikecalError, OutputError, did_you_mean
from likecal.files import PathLike
from likecal.problem.target import Target
from likecal.simulators import processes, program_output
from likecal.simulators.faults import LostRunError, StopError, timed_out

MAX_OUTPUT_BYTES = 100_000_000  # for each of standard output, standard error and the output file
PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
LONE_PLACEHOLDER = re.compile(r"(?:[\w.-]+=)?\{(\w+)\}")


class Command:
    """A program, in any language, as a simulator.

    The program gets `{"inputs": {...}, "seed": N}` on standard input, and prints its outputs as a JSON object, or
    `null` to filter the run out. Each run starts in an empty folder of its own.

    Parameters
    ----------
    words : list of str
        The program and its arguments. No shell reads them. `{name}` stands for the input of that name, `{seed}` for the
        run's seed, and `{output}` for a JSON or CSV file that the program writes in place of printing.
    folder : path, default "."
        Where the study's files are. A word that names a file there is given its full path, and the program finds the
        folder in the environment variable `LIKECAL_STUDY`.

    Examples
    --------
    >>> model = lc.Command(["Rscript", "model.R", "--beta={beta}", "--seed={seed}"])
    >>> problem = lc.Problem(model, {"beta": (0.1, 1)}, {"positive": lc.Binomial(30, 100)})
    """

    def __init__(self, words: Sequence[str | PathLike], *, folder: PathLike = ".") -> None:
        listed = isinstance(words, list | tuple) and all(isinstance(word, str | os.PathLike) for word in words)
        if not listed or not words or not words[0] or any("\0" in str(word) for word in words):
            raise LikecalError(
                f'A command is a list of words, each as text, such as ["Rscript", "model.R"], not {words!r:.80}.'
            )
        self._words, self._folder = tuple(os.fspath(word) for word in words), Path(os.path.abspath(folder))
        self._files = [self._file_in(word) for word in self._words]

    def __repr__(self) -> str:
        return f"Command({list(self._words)!r})"

    def __call__(self, x: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Any] | None:
        """Run the program once, and return its outputs."""
        return self._run(x, int(rng.integers(1, 2**31)), {}, None)

    def _followed_by(self, words: Sequence[str]) -> "Command":
        return Command([*self._words, *words], folder=self._folder)

    def _file_in(self, word: str) -> str:
        """The end of the word, if it is the path of something in the study: `model.R`, `data/`, `--config=a.json`."""
        for name in word, word.partition("=")[2]:
            path = self._folder / name
            if name and (os.path.isfile(path) or ("/" in name.lstrip("/") and os.path.isdir(path))):
                return name
        return ""

    def _filled(self, x: Mapping[str, Any], seed: int, output: Path) -> list[str]:
        values = {name: str(value) for name, value in x.items()} | {"seed": str(seed), "output": str(output)}
        words = []
        for word, file in zip(self._words, self._files, strict=True):
            if (lone := LONE_PLACEHOLDER.fullmatch(word)) and lone[1] not in values:
                raise StopError(f"The command has {{{lone[1]}}}, which is no input. {did_you_mean(lone[1], values)}")
            if clash := {"seed", "output"} & set(x) & set(PLACEHOLDER.findall(word)):
                raise StopError(f"In a command, {{{clash.pop()}}} is likecal's own. Rename the input of that name.")
            filled = PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), word.removesuffix(file))
            words.append(filled + str(self._folder / file) if file else filled)
        return words

    def _run(
        self, x: Mapping[str, Any], seed: int, targets: Mapping[str, Target], timeout: float | None
    ) -> dict[str, Any] | None:
        try:
            with TemporaryDirectory(prefix="likecal-run-", ignore_cleanup_errors=True) as temporary:
                root = Path(temporary)
                (root / "run").mkdir()
                (root / "stdin").write_text(json.dumps({"inputs": dict(x), "seed": seed}, default=float) + "\n")
                try:
                    self._execute(self._filled(x, seed, root / "run" / "output"), root, timeout)
                    return self._outputs(root, targets)
                except (FailedRunError, LostRunError) as error:
                    if shutil.disk_usage(root).free < 1_000_000:
                        raise OSError("the disk is full") from None
                    raise type(error)(f"{error}{_standard_error(root)}") from None
        except OSError as error:
            raise StopError(f"Could not run the program in a temporary folder: {error}.") from None

    def _execute(self, words: list[str], root: Path, timeout: float | None) -> None:
        environment = os.environ | {"LIKECAL_STUDY": str(self._folder)}
        with open(root / "stdin", "rb") as i, open(root / "stdout", "wb") as o, open(root / "stderr", "wb") as e:
            try:
                program = [shutil.which(words[0]) or words[0], *words[1:]]
                process = processes.start(program, stdin=i, stdout=o, stderr=e, cwd=root / "run", env=environment)
            except OSError as error:
                raise StopError(
                    f"Could not start the program {self._words[0]!r}: {error.strerror}. It must be an executable file "
                    f"in {self._folder} or on the PATH, and each of its arguments must be a word of its own."
                ) from None
        try:
            code = _wait(process, root, timeout)
        finally:
            processes.end_tree(process.pid)
            process.wait()
        if code:
            kind = LostRunError if processes.ended_from_outside(code) else FailedRunError
            raise kind(f"The program {processes.how_it_ended(code)}.")

    def _outputs(self, root: Path, targets: Mapping[str, Target]) -> dict[str, Any] | None:
        if not any("{output}" in word for word in self._words):
            printed = _read(root / "stdout")
            return None if _is_null(printed) else program_output.from_json(printed, targets)
        for name in "output", "output.json", "output.csv":
            if (root / "run" / name).is_file():
                written = _read(root / "run" / name)
                return None if _is_null(written) else program_output.from_file(written, targets)
        raise FailedRunError("The program wrote no file at {output}.")


def _is_null(text: str) -> bool:
    """Whether the program filtered its run out, by ending on the line `null` and giving no object."""
    return text.rstrip().rpartition("\n")[2].strip() == "null" and "{" not in text


def _wait(process: subprocess.Popen[bytes], root: Path, timeout: float | None) -> int:
    """The exit status. Meanwhile the program is held to its limits of time and output."""
    deadline = time.monotonic() + (timeout or np.inf)
    while True:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(min(0.05, max(0, deadline - time.monotonic())))
        if time.monotonic() >= deadline:
            raise timed_out(timeout)
        _check_size(root / "stdout")
        _check_size(root / "stderr")


def _check_size(path: Path) -> None:
    if path.stat().st_size > MAX_OUTPUT_BYTES:
        raise OutputError(
            f"The program wrote over {MAX_OUTPUT_BYTES // 10**6} MB to its {path.name}, which is the limit. "
            "Log less, and return summaries."
        )


def _read(path: Path) -> str:
    _check_size(path)
    return program_output.printed_text(path.read_bytes())


def _standard_error(root: Path) -> str:
    with open(root / "stderr", "rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 3000))
        text = program_output.printed_text(file.read(3000)).strip()
    return f" Its standard error ends:\n{text}" if text else ""
