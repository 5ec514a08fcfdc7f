"""Names for what a reader or builder adds to a user's model."""

from collections.abc import Container


def unused_name(wanted: str, *taken: Container[str]) -> str:
    """`wanted`, with a number if it is taken."""
    name, number = wanted, 1
    while any(name in names for names in taken):
        number += 1
        name = f"{wanted}_{number}"
    return name


def take_name(name: str, taken: set[str]) -> str:
    """`name`, with underscores added until it is free. It is then added to `taken`."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name
