"""`python -m planesman` is the `planesman` command."""

from planesman.cli.main import main

if __name__ == "__main__":
    main()
