"""The entry point. It imports the rest itself, so that Ctrl-C is quiet even then."""

import os
import sys


def main() -> None:
    try:
        _fix_the_hash_seed()
        from distflow.cli.main import main as command

        command()
    except BaseException as error:
        if isinstance(error, SystemExit) or not _is_from_ctrl_c(error):
            raise
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def _fix_the_hash_seed() -> None:
    """Start again with one, so that a set of strings has the same order in every run."""
    if os.environ.get("PYTHONHASHSEED") or {"-h", "--help", "--version"}.intersection(sys.argv):
        return
    program, *arguments = sys.orig_argv[-len(sys.argv) :]
    if arguments != sys.argv[1:] or not program.removesuffix(".exe").endswith("distflow"):
        # Another program has called `main`, and must not be started again.
        return
    os.environ["PYTHONHASHSEED"] = "0"
    command = [sys.executable, *sys.orig_argv[1:]]
    if sys.platform != "win32":
        os.execv(sys.executable, command)
    import signal
    import subprocess

    # Windows cannot replace a process, so this one waits, and leaves Ctrl-C to the other.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


def _is_from_ctrl_c(error: BaseException | None) -> bool:
    """An import that is interrupted may raise an error of its own in place of the interrupt."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


if __name__ == "__main__":
    main()
