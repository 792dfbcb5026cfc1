"""Sparse, volatile mean-reverting baskets, after Cuturi and d'Aspremont (arXiv:1509.05954).

The public interface is what `__all__` lists here and in `meanrev.feeds`, `meanrev.strategies` and
`meanrev.analyzers`. Every other module is internal.
"""

from pathlib import Path

from meanrev.errors import DataError, DataWarning, MeanrevError, SettingsError

__version__ = "0.1.0"

# In a checkout, feeds/, strategies/ and analyzers/ sit beside this package and not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "run_backtest.py").is_file() and (_root / "pyproject.toml").is_file():
    __path__.append(str(_root))

__all__ = ["DataError", "DataWarning", "MeanrevError", "SettingsError"]
