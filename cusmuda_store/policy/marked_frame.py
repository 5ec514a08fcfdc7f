"""A data frame that marks some of its figures when it is shown. Importing this needs pandas."""

from typing import Any, ClassVar

from cusmuda_store.optional import require

LEGEND = "* far from the states that training visited, where the cuts may be far off"

_pandas = require("pandas")


class MarkedFrame(_pandas.DataFrame):  # type: ignore[name-defined]
    """`visited` is a frame of the same shape. Where it is False, a figure is shown with a star."""

    _metadata: ClassVar[list[str]] = ["visited"]
    visited: Any = None

    @property
    def _constructor(self) -> type["MarkedFrame"]:
        return MarkedFrame

    def __repr__(self) -> str:
        starred = self._starred()
        return super().__repr__() if starred is None else f"{starred!r}\n{LEGEND}"

    def _repr_html_(self) -> str | None:
        starred = self._starred()
        return super()._repr_html_() if starred is None else f"{starred._repr_html_()}<p>{LEGEND}</p>"

    def _starred(self) -> Any:
        """None if nothing is marked, or if the frame has been reshaped so that the marks no longer fit."""
        marks, plain = self.visited, _pandas.DataFrame(self)
        if marks is not None and plain.index.names == marks.columns.names:
            marks = marks.T
        if marks is None or (plain.index.names, plain.columns.names) != (marks.index.names, marks.columns.names):
            return None
        if not marks.index.is_unique or not marks.columns.is_unique:
            return None
        far = ~marks.reindex(index=plain.index, columns=plain.columns, fill_value=True).to_numpy(bool)
        texts = plain.map(lambda value: f"{value:.6g}" if isinstance(value, float) else str(value))
        return (texts + " ").mask(far, texts + "*") if far.any() else None
