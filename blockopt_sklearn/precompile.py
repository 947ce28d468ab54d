"""Does nothing: the core is compiled when the package is built.

It is kept for the scripts and container builds that call it.
"""

import argparse


def precompile(named: bool = True, float32: bool = False) -> None:
    """Say that there is nothing to compile. The arguments are ignored."""
    print("There is nothing to do: blockopt_sklearn is compiled when it is built.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--default-only", action="store_true", help="ignored")
    parser.add_argument("--float32", action="store_true", help="ignored")
    parser.parse_args()
    precompile()


if __name__ == "__main__":
    main()
