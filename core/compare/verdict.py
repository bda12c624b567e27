"""The outcome of a comparison, in words."""

from __future__ import annotations

from ..base.checks import Array
from ..base.options import METHOD_LABELS
from ..base.words import percent, rounded
from .folds import Folds


def verdict(
    folds: Folds, predictions: dict[str, Array], ranked: list[str], weights: dict[str, float], why_alone: str
) -> list[str]:
    """``ranked`` lists the single methods, from the winner on, and ``weights`` is what is mapped."""
    rmse = {method: folds.score(method, values, 0).rmse for method, values in predictions.items()}
    winner = ranked[0]

    def against(method: str, other: str) -> str:
        gain, se = folds.gain(predictions[method], predictions[other])
        chance = "a clear difference" if abs(gain) > 2 * se else "which could be chance"
        side = "lower" if gain >= 0 else "higher"
        label = METHOD_LABELS[other].lower()
        share = percent(abs(rmse[other] - rmse[method]) / (rmse[other] or 1))
        return f"{share} {side} than that of {label} ({rounded(rmse[other], 4)}), {chance}"

    rivals = [name for name in dict.fromkeys([ranked[1], "inversedistance"]) if name != winner]
    best = (
        f"The best single method is {METHOD_LABELS[winner].lower()}, with an RMSE of {rounded(rmse[winner], 4)}. "
        f"That is {', and '.join(against(winner, rival) for rival in rivals)}."
    )
    if len(weights) == 1:
        return [best, f"{METHOD_LABELS[next(iter(weights))]} is mapped alone{why_alone and ', as '}{why_alone}."]
    parts = ", ".join(f"{share:.0%} {METHOD_LABELS[method].lower()}" for method, share in weights.items())
    return [
        best,
        f"The map is a blend of {parts}. Its RMSE is {rounded(rmse['blend'], 4)}: {against('blend', winner)}.",
    ]
