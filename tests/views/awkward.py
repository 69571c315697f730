"""Models whose labels would be markup, a formula or hidden, if they were not kept as text."""

import markovia as mv

SCRIPT, FORMULA = "<script>alert(1)</script>", r"$\nosuch{$"
IMAGE = '"><img src=x.png>'


def tiger():
    model = mv.problems.tiger()
    return mv.POMDP(
        model.transitions,
        model.emissions,
        model.rewards,
        model.discount,
        states=[FORMULA, "東京\x1b"],
        actions=["<script>", "_hidden", IMAGE],
        observations=[SCRIPT, "$a$ & b"],
    )


def world():
    model = mv.problems.four_by_three()
    names = {name: getattr(model, name) for name in ("states", "start", "terminal", "discount")}
    return mv.MDP(model.transitions, -0.04, actions=[FORMULA, SCRIPT, IMAGE, "_hidden"], **names)
