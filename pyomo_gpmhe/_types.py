"""Names for what has no type that can be checked, which say what it is instead."""

from typing import Any

# Objects of libraries that have no annotations.
PyomoObject = Any  # A model, a block or another component, or a part of a solver's interface.
Expression = Any  # A number or an array, or what Pyomo or CasADi builds from its symbols.
Maths = Any  # Where an expression's exp and sqrt come from: NumPy, Pyomo or CasADi.
SolverObject = Any  # Of cyipopt, or of CasADi's interface to IPOPT.
NumbaObject = Any  # A type or a context of Numba's, or a builder or a value of LLVM's.
SklearnObject = Any  # A kernel or a regressor.
ExcelObject = Any  # A workbook, a sheet, a format or a chart of XlsxWriter's.
PlotlyFigure = Any
PintObject = Any  # A registry or a unit.
OpcUaObject = Any  # A node id, a value or a result of asyncua's.

# Values whose kind is known only once they have been looked at.
Cell = Any  # Of a file or a table, or a column's label: text, a number, a date or a time.
Json = Any  # What JSON or TOML holds.
Argument = Any  # What a caller gave, to be checked or handed on.

Keywords = dict[str, Argument]  # By name.
