"""Brings what the running program has set in a function's modules to the runs.

1. `snapshot` lists what the modules hold, in this process and in one that has only imported them.
2. `comparison` takes the places that differ, and asks `name_uses` which of them are the program's settings.
3. `transfer` puts this process's values in those places of a worker.

Installed libraries are not compared; `library_settings` repeats the program's assignments to them.

A place is a module's name and the names that lead from there to a value: `("model", "OPTIONS", "depth")`.
"""

Place = tuple[str, ...]
