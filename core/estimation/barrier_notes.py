"""What a user should know of the barriers once they are laid out."""

from __future__ import annotations

from ..windows.observations import Observations


def barrier_notes(data: Observations) -> list[str]:
    barriers = data.barriers
    if barriers is None:
        return []
    if not barriers.within(data.sites[:: 1 + len(data.sites) // 2000], data.diameter / 2).any():
        return ["The barriers lie far from all the observations. Check their position and CRS."]
    notes = ["The barriers are respected. A closed area with no observation gets no estimate."]
    if on_lines := barriers.count_on_lines(data.positions):
        notes.append(f"Observations on a barrier ({on_lines:,}) count as lying to its north or east.")
    if alone := int(data.shut_off(data.sites, skip_site=True).sum()):
        notes.append(
            f"Places alone in a closed area ({alone:,}) cannot be predicted from others, so are not validated."
        )
    return notes
