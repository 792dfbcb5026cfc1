"""Recognising the files of meanrev 0.1.0, which kept no record of what it wrote.

Such a folder may mix several runs, so each file is known by its exact name and its content.
"""

from pathlib import Path

# How each table starts. The first of a kind is the one that no other program would write.
_TABLES = (
    {
        "curve.csv": (b"cost,criterion,sharpe,cost_bp,total_return,",),
        "equity.csv": (b"date,equity\n", b"date,criterion,equity\n"),
        "positions.csv": (b"date,",),
        "refits.csv": (b"date,criterion,basket,status,reason,",),
        "stale_closes.csv": (b"date,criterion,asset,contracts,",),
    },
    {
        "episodes.csv": (b"window,date,pool,criterion,min_variance,sparsity,cost,",),
        "baskets.csv": (b"window,date,pool,criterion,min_variance,sparsity,status,",),
        "curves.csv": (b"criterion,min_variance,sparsity,cost,sharpe,",),
        "frontier.csv": (b"criterion,min_variance,sparsity,intercept,slope,",),
    },
)
_CRITERIA = ("pca", "sparse_pca", "box_tiao", "predictability", "portmanteau", "crossing")
_FIGURES = ("sharpe_vs_cost", "series", "close_up", *(f"frontier_{name}" for name in _CRITERIA))
# A PNG's resolution, in pixels a metre: 140 an inch, where a user's own savefig gives 100.
_RESOLUTION = b"pHYs" + (5512).to_bytes(4) * 2


def files_of_first_release(folder: Path) -> list[str]:
    """The names of the tables and figures in `folder` that 0.1.0 wrote."""
    names = [f"{name}.png" for name in _FIGURES if _RESOLUTION in _head(folder / f"{name}.png")]
    for tables in _TABLES:
        found = [name for name, starts in tables.items() if _head(folder / name).startswith(starts)]
        if next(iter(tables)) in found:
            names += found
    return names


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(256)
    except OSError:
        return b""
