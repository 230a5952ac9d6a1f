"""Files that several processes share, and that an interruption must not spoil."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

REFERENCES = Path(__file__).parent / "reference"


@contextmanager
def locked(folder: Path, name: str, wait: bool = True) -> Iterator[bool]:
    """Whether the lock was got. It ends with its process, so a crash leaves none behind."""
    import fcntl  # here, so that Windows can still read the results

    path = folder / ".locks" / hashlib.sha256(name.encode()).hexdigest()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            got = False
        else:
            got = True
        yield got


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only when it is whole."""
    draft = path.with_suffix(".draft")
    yield draft
    draft.replace(path)


def stored(name: str, columns: Iterable[str], make: Callable[[], np.ndarray]) -> np.ndarray:
    """The reference draws of that name, which are made if their file is not there."""
    path = REFERENCES / f"{name}.csv"
    with locked(path.parent, path.name):
        if not path.exists():
            with replacing(path) as draft:
                np.savetxt(draft, make(), delimiter=",", header=",".join(columns), comments="", fmt="%.6g")
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
