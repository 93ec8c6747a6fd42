"""python -m bench.papers [NAME ...]: print the tables of all papers, or of those named."""

import argparse
import importlib
import pkgutil
import textwrap

import bench.papers


def main() -> None:
    names = [m.name for m in pkgutil.iter_modules(bench.papers.__path__) if m.name[0] != "_"]
    parser = argparse.ArgumentParser(prog="python -m bench.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}")
    chosen = parser.parse_args().papers or names
    if unknown := set(chosen) - set(names):
        parser.error(f"unknown paper {unknown.pop()!r}; choose from {', '.join(names)}")
    for name in chosen:
        for table in importlib.import_module(f"bench.papers.{name}").tables():
            print(f"\n{table.title}\n\n{table.frame.to_string()}", flush=True)
            if table.note:
                print(f"\n{textwrap.fill(table.note, 100)}")


if __name__ == "__main__":
    main()
