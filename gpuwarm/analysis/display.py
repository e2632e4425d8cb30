"""How results show themselves. These methods are the only way from a lower layer up to `report`."""

import re
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from gpuwarm.core.values import FORMAT_VERSION, plain

if TYPE_CHECKING:
    from pandas import DataFrame


class Displayed:
    """Any result. Its repr is the terminal's summary, and a notebook shows it as a table."""

    def __init_subclass__(cls) -> None:
        # `dataclass` leaves alone a repr that the class itself defines.
        cls.__repr__ = Displayed.__repr__  # type: ignore[method-assign]

    @classmethod
    def _views(cls) -> ModuleType:
        """The module that words and draws this type, which is named after it."""
        name = re.sub(r"\B(?=[A-Z])", "_", cls.__name__).lower()
        return import_module(f"gpuwarm.report.views.{name}")

    def __repr__(self) -> str:
        from gpuwarm.report.text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from gpuwarm.report.text import as_html

        return as_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {"format_version": FORMAT_VERSION, **plain(self)}

    def to_frame(self) -> "DataFrame":
        """The result as a pandas DataFrame, with a row for each measure and statistic.

        A study has a row for each experiment, a sweep for each cell, and `exact` for each observation asked for.
        """
        try:
            from pandas import DataFrame
        except ImportError:
            raise ImportError("to_frame needs pandas; run pip install pandas, or use to_dict") from None
        return DataFrame(self._views().frame(self))
