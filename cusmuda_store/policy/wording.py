"""Values in words, for terminals and notebooks."""

from collections.abc import Callable, Mapping

_MOST_ZEROS = 12  # in a longer list of values, zeros are counted and not shown


def in_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def value_lines(label: str, values: Mapping[str, float], unit_of: Callable[[str], str | None]) -> list[tuple[str, str]]:
    shown = {name: value for name, value in values.items() if value or len(values) <= _MOST_ZEROS}
    texts = [in_unit(f"{name} = {value:.10g}", unit_of(name)) for name, value in shown.items()]
    if len(texts) < len(values):
        texts.append(f"({len(values) - len(texts):,} {'others ' if texts else ''}are 0)")
    return [("" if line else label, text) for line, text in enumerate(texts)]
