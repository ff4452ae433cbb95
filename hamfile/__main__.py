"""The entry point, for `python -m hamfile` and the `hamfile` script."""

# Built in, whereas importing `signal` takes long enough for a Ctrl-C to land in it.
import _signal as signal  # type: ignore[import-not-found]
import gc


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback while importing
    # Importing makes many objects and no garbage, and collecting would take a tenth of the time.
    gc.set_threshold(200_000)
    from hamfile.cli.main import main

    main()


if __name__ == "__main__":
    main()
