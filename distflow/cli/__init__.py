"""The command line. Commands import late, so that `--help` stays quick."""
