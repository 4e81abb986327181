"""A real-time equity index calculator.

    import indexcalc
    closes = indexcalc.calculate("my-index")    # a pandas DataFrame

Importing the package is instant: the calculation is loaded when one of these names is first used.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indexcalc.model.input_errors import InputError
    from indexcalc.python_api import InputWarning, calculate, constituents, replay

__version__ = "0.1.0"
__all__ = ["InputError", "InputWarning", "__version__", "calculate", "constituents", "replay"]


if not TYPE_CHECKING:  # A type checker would take it to allow any name.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'indexcalc' has no attribute {name!r}")
        from indexcalc import python_api

        return getattr(python_api, name)

    def __dir__() -> list[str]:
        return __all__
