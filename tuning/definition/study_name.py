"""What a study may be called."""

from mbotune.base.errors import InputError

SPARE = " [being rewritten]"  # ends the name of a copy that the storage makes of a study


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not 1 <= len(name) <= 100 or not name.isprintable() or name != name.strip():
        raise InputError("a study's name has 1 to 100 printable characters, and no space at either end")
    if name.endswith(SPARE):
        raise InputError(f"a study's name cannot end in '{SPARE.strip()}'")
    return name
