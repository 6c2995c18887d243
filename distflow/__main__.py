"""The entry point. It imports the rest itself, so that Ctrl-C is quiet even then."""

import os
import re
import sys

#: The start of an interpreter's option, as far as that consists of letters that take no value.
_SWITCHES = re.compile(r"^-[bBdEiIOPqRsSuvx]+")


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
    """Restart Python with a fixed hash seed, so that a set of strings always has one order."""
    seed, ignores_environment = os.environ.get("PYTHONHASHSEED"), sys.flags.ignore_environment
    if (seed and not ignores_environment) or {"-h", "--help", "--version"}.intersection(sys.argv):
        return
    options, (program, *arguments) = (
        sys.orig_argv[1 : -len(sys.argv)],
        sys.orig_argv[-len(sys.argv) :],
    )
    if arguments != sys.argv[1:] or not program.removesuffix(".exe").endswith("distflow"):
        # Another program has called `main`, and must not be started again.
        return
    if ignores_environment:
        # With -E, which pipx gives, Python would ignore the seed too. So the option goes, and with
        # it the variables that it kept out. -I is short for -E, -s and -P.
        for name in [name for name in os.environ if name.startswith("PYTHON")]:
            del os.environ[name]
        heeding = (_SWITCHES.sub(_without_e, option) for option in options)
        options = [option for option in heeding if option != "-"]
    if "pdb" in options:
        after_pdb = options.index("pdb") + 1
        options[after_pdb:] = _pdb_commands() + ["-m"] * ("-m" in options[after_pdb:])
    os.environ["PYTHONHASHSEED"] = seed or "0"
    command = [sys.executable, *options, program, *arguments]
    if sys.platform != "win32":
        os.execv(sys.executable, command)
    import signal
    import subprocess

    # Windows cannot replace a process, so this one waits, and leaves Ctrl-C to the other.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


def _without_e(switches: re.Match[str]) -> str:
    return switches[0].replace("E", "").replace("I", "sP")


def _pdb_commands() -> list[str]:
    """Return the options that make a new pdb set this one's breakpoints, and run on to them."""
    from bdb import Breakpoint

    commands = [
        f"{'tbreak' if point.temporary else 'break'} {point.file}:{point.line}"
        + (f", {point.cond}" if point.cond else "")
        for point in Breakpoint.bpbynumber
        if point and point.enabled
    ]
    return [word for command in (*commands, "continue") for word in ("-c", command)]


def _is_from_ctrl_c(error: BaseException | None) -> bool:
    """Say whether Ctrl-C caused an error. An interrupted import may raise one of its own."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


if __name__ == "__main__":
    main()
