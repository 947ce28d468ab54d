"""Does nothing: the core is compiled when the package is built.

It is kept for the scripts and container builds that call it.
"""


def precompile(named: bool = True, float32: bool = False) -> None:
    """Say that there is nothing to compile. The arguments are ignored."""
    print("There is nothing to do: blockopt_sklearn is compiled when it is built.")


def main() -> None:
    precompile()


if __name__ == "__main__":
    main()
