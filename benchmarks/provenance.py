"""What a row was measured with."""

import hashlib
import platform
import subprocess
from contextlib import suppress
from datetime import date
from importlib import metadata
from pathlib import Path

import likecal

PACKAGE = Path(likecal.__file__).parent
LIBRARIES = ("numpy", "scipy", "GPy", "arviz", "torch")  # those that can move a figure


def source_of(package: str) -> str:
    """A digest of likecal's code, or a peer's version."""
    if package != "likecal":
        return metadata.version(package)
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(PACKAGE).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def provenance(package: str) -> dict[str, str]:
    return {
        "source": source_of(package),
        "commit": _commit(),
        "date": date.today().isoformat(),
        "versions": _versions(package),
        "processor": _processor(),
    }


def _commit() -> str:
    """It ends in + if the code differs from the commit's."""
    try:
        head = _git("rev-parse", "--short=7", "HEAD")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    changed = _git("status", "--porcelain", "--", "likecal/*.py", "benchmarks/*.py")
    return f"{head}+" if changed else head


def _git(*words: str) -> str:
    done = subprocess.run(["git", *words], cwd=PACKAGE.parent, check=True, capture_output=True, text=True)
    return done.stdout.strip()


def _versions(package: str) -> str:
    found = {package: likecal.__version__ if package == "likecal" else metadata.version(package)}
    found["Python"] = platform.python_version()
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return "; ".join(f"{name} {version}" for name, version in found.items())


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text("utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()
