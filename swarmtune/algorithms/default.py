"""The algorithm that runs when none is named."""

from swarmtune.algorithms import AUTO, FOR_SEVERAL
from swarmtune.errors import is_number

# With fewer evaluations than this per variable, the default swarm does little better than random search.
_FEWEST_PER_VARIABLE = 300


class _Unnamed(str):
    """Reads as the name that it is, and tells a caller who chose nothing from one who chose the same."""


UNNAMED = _Unnamed("clpso")


def default_for(algo: str, has_several_objectives: bool) -> str:
    return AUTO if isinstance(algo, _Unnamed) and has_several_objectives else algo


def default_to_extend(algo: str, stored: str | None) -> str:
    """An algorithm that serves any number of objectives stays, unless another is named."""
    return stored if stored and isinstance(algo, _Unnamed) and stored in FOR_SEVERAL else algo


def advise_on_budget(algo: str, budget: int, dim: int, how: str = f'algo="{AUTO}"') -> None:
    if isinstance(algo, _Unnamed) and is_number(budget) and budget < _FEWEST_PER_VARIABLE * dim:
        import logging  # here, to keep --help quick

        logging.getLogger("swarmtune").warning(
            "%s evaluations are too few for the default swarm, %s, in %d variable%s: %s does far better with so few.",
            *(f"{budget:,}", algo, dim, "s" * (dim > 1), how),
        )
