"""`python -m hil` is the `planesman` command."""

from hil.cli.main import main

if __name__ == "__main__":
    main()
