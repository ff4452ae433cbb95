"""The entry point, for `python -m hamfile` and the `hamfile` script."""

import gc


def main() -> None:
    # Importing makes many objects and no garbage, and collecting would take a tenth of the time.
    gc.set_threshold(200_000)
    from hamfile.cli.main import main

    main()


if __name__ == "__main__":
    main()
