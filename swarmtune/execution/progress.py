"""A progress bar on stderr, or a widget in Jupyter."""

import importlib.util
import sys
from typing import Any

from tqdm import tqdm


def progress_bar(total: int | None, unit: str, show: bool | None, initial: int = 0) -> Any:
    """With `show` None there is a bar only where someone can watch it."""
    in_notebook = "ipykernel" in sys.modules
    if show is None:
        show = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    bar: Any = tqdm
    if show and in_notebook and importlib.util.find_spec("ipywidgets"):
        bar = importlib.import_module("tqdm.notebook").tqdm
    return bar(total=total, initial=initial, unit=f" {unit}", disable=not show, dynamic_ncols=True, smoothing=0.05)
