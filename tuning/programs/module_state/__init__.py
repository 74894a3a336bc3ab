"""Brings what the running program has set in a function's modules to the runs.

A script may set `model.CENTRE = 8`, and then tune `model.solve`. A worker that only imported `model` would tune another
function than the script sees. So before a study starts:

1. `snapshot` lists what the modules hold in this process, and `fresh_import` gets the same list from a new one.
2. `comparison` takes the places that differ, and asks `name_uses` which of them are the program's settings.
3. `transfer` puts this process's values in those places of a worker.

Installed libraries are not compared; `library_settings` repeats the program's assignments to them.

A place is a module's name and the names that lead from there to a value: `("model", "OPTIONS", "depth")`.
"""

Place = tuple[str, ...]
