"""What each extra installs. setup.py and the Makefile both ask here.

python extras.py test            the packages of the extra `test`, one a line
python extras.py --lowest test   the same with zfrail's own, each at its lowest version
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads(Path(__file__).with_name("pyproject.toml").read_text("utf-8"))
GROUPS = PROJECT["dependency-groups"]
# Newer rpy2 installs on an older R without complaint, and then fails to import.
NEWEST_RPY2_NEEDS_R, RPY2_FOR_OLDER_R = (4, 5), "rpy2<3.6"


def r_is_old() -> bool:
    """Of the R that rpy2 would use. No environment marker can ask this."""
    home = os.environ.get("R_HOME")
    command = [str(Path(home, "bin", "R")) if home else "R", "--version"]
    try:
        printed = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError:
        return False
    found = re.search(r"R version (\d+)\.(\d+)", printed.stdout + printed.stderr)
    return found is not None and (int(found[1]), int(found[2])) < NEWEST_RPY2_NEEDS_R


def requirements(extra: str) -> list[str]:
    found = [RPY2_FOR_OLDER_R] if extra == "r" and r_is_old() else []
    for entry in GROUPS[extra]:
        found += [entry] if isinstance(entry, str) else requirements(entry["include-group"])
    return found


EXTRAS = {extra: requirements(extra) for extra in GROUPS}

if __name__ == "__main__":
    lines = [line for extra in sys.argv[1:] if extra != "--lowest" for line in EXTRAS[extra]]
    if "--lowest" in sys.argv:
        lines = [line.replace(">=", "==") for line in PROJECT["project"]["dependencies"] + lines]
    print(*lines, sep="\n")
