"""The table's former home, until its users import it from `_base.markup`."""

from qbandits._base.markup import Numeral, Table, facts_table, spaced

__all__ = ["Numeral", "Table", "facts_table", "spaced"]
