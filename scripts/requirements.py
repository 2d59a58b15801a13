"""Print the requirements of one extra of the installed package, one to a line."""

import re
import sys
from importlib.metadata import requires


def of_extra(extra: str) -> list[str]:
    found = []
    for line in requires("amlmc_cy") or []:
        requirement, _, marker = line.partition(";")
        if re.search(f"extra == ['\"]{extra}['\"]", marker):
            own = re.fullmatch(r"amlmc[-_]cy\[(.*)\]\s*", requirement)
            found += [r for name in own[1].split(",") for r in of_extra(name)] if own else [requirement]
    return found


if __name__ == "__main__":
    print("\n".join(of_extra(sys.argv[1])))
