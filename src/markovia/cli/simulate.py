"""`markovia simulate`."""

from typing import Annotated

from typer import Option

import markovia as mv
from markovia.cli.options import Criterion, Discount, Horizon, Json, ModelFile, PolicyFile, Seed
from markovia.cli.output import bounds_text, print_json, print_table


def simulate(
    model_file: ModelFile,
    policy_file: PolicyFile,
    episodes: Annotated[int, Option(metavar="N", help="The number of runs.")] = 1000,
    steps: Annotated[
        int | None,
        Option(metavar="N", help="The most steps in a run. By default, until the rest is negligible."),
    ] = None,
    horizon: Horizon = None,
    discount: Discount = None,
    criterion: Criterion = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Estimate a policy's value by running it, by default at the discount and horizon it was solved for."""
    from markovia.formats.files import load_both

    model, policy = load_both(
        model_file, policy_file, discount=discount, horizon=horizon, criterion=criterion
    )
    result = mv.simulate(model, policy, episodes=episodes, steps=steps, seed=seed)
    if as_json:
        print_json({name: getattr(result, name) for name in ("mean", "standard_error", "episodes", "steps")})
        return
    claim = policy._claim
    rows = {
        "episodes": f"{result.episodes:,}, of at most {result.steps:,} steps",
        "mean": f"{result.mean:.6g} (an estimate; standard error {result.standard_error:.2g})",
        "when solved": claim and "bounds {} to {}".format(*bounds_text(claim.lower, claim.upper)),
    }
    print_table(f"{model_file}: {model._summary()}", rows)
