"""`python -m hil` is the `planesman` command too. This is the one import that points up the layers."""

from planesman.cli.main import main

if __name__ == "__main__":
    main()
