"""SMAC3, which needs an environment of its own.

This file is run as a script there. It reads one study as a line of JSON, has its runs carried out by the caller over
the same pipes, and prints the winner.
"""

import json
import tempfile
from pathlib import Path
from typing import Any


def _cost(params: dict[str, Any], instance: int, seed: int) -> float:
    print("@run", json.dumps([params, instance, seed]), flush=True)
    return float(input())


def _smac(study: dict[str, Any]) -> dict[str, Any]:
    import ConfigSpace as cs
    from smac import AlgorithmConfigurationFacade, Scenario
    from smac.runhistory import TrialValue

    space = cs.ConfigurationSpace(seed=study["seed"])
    for name, variable in study["space"].items():
        default = study["defaults"].get(name)
        if variable["type"] == "choice":
            space.add(cs.Categorical(name, variable["choices"], default=default))
        else:
            kind = cs.Integer if variable["type"] == "int" else cs.Float
            space.add(kind(name, (variable["low"], variable["high"]), log=variable["log"], default=default))
        for parent, values in variable.get("when", {}).items():
            space.add(cs.InCondition(space[name], space[parent], values))

    def plain(configuration: Any) -> dict[str, Any]:
        return {name: value.item() if hasattr(value, "item") else value for name, value in configuration.items()}

    # Without features its forest cannot tell instances apart; its manual suggests their numbers.
    features = {str(k): [float(k)] for k in range(study["instances"])}
    with tempfile.TemporaryDirectory() as folder:
        scenario = Scenario(
            space,
            instances=list(features),
            instance_features=features,
            n_trials=study["runs"],
            seed=study["seed"],
            output_directory=Path(folder),
        )
        smac = AlgorithmConfigurationFacade(scenario, lambda config, instance, seed: 0.0, logging_level=False)
        for _ in range(study["runs"]):
            trial = smac.ask()
            cost = _cost(plain(trial.config), int(trial.instance), int(trial.seed))
            smac.tell(trial, TrialValue(cost), save=False)
        return plain(smac.intensifier.get_incumbent())


if __name__ == "__main__":
    print("@best", json.dumps(_smac(json.loads(input()))), flush=True)
