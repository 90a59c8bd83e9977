"""`python -m fwcode` is the `fwcode` command."""

from fwcode.cli.app import main

if __name__ == "__main__":
    main()
