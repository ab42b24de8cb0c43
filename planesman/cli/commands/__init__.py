"""The subcommands. Each is a module of its own name, with a function called `command`.

A command's docstring is its help. It imports the lower packages inside the function: `--help` and a mistyped flag
then need no NumPy or SciPy, which take a second to load, and `run` and `doctor` load nothing of the bench.
"""
