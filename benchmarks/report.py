"""Rows of the Markdown table, and the rules that say whether a target is met."""

from collections.abc import Sequence
from dataclasses import dataclass

HEADER = "| work | measured | peer | ratio | target | verdict |\n|---|---|---|---|---|---|"

# A time given as "about t" depends on the hardware; up to this multiple of t counts as met.
ABOUT = 1.5
# Ten times the size may take this many times as much and still count as linear.
LINEAR = 15


@dataclass(frozen=True)
class Row:
    """The ratio is dsmodel's figure over the peer's. A row without a target is there for scale."""

    work: str
    measured: str
    peer: str = ""
    ratio: float | None = None
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        ratio = "" if self.ratio is None else f"{self.ratio:.4g}"
        verdict = "" if self.met is None else "met" if self.met else "MISSED"
        return f"| {' | '.join([self.work, self.measured, self.peer, ratio, self.target, verdict])} |"


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def time_under(work: str, seconds: float, limit: float) -> Row:
    return Row(work, duration(seconds), target=f"under {duration(limit)}", met=seconds < limit)


def time_about(work: str, seconds: float, goal: float) -> Row:
    target = f"about {duration(goal)} (at most {duration(ABOUT * goal)})"
    return Row(work, duration(seconds), target=target, met=seconds <= ABOUT * goal)


def time_against(work: str, seconds: float, peer: str, peer_seconds: float, factor: float | None) -> Row:
    ratio = seconds / peer_seconds
    target, met = ("", None) if factor is None else (f"at most {factor:.2g}x", ratio <= factor)
    return Row(work, duration(seconds), f"{peer}: {duration(peer_seconds)}", ratio, target, met)


def value_against(work: str, value: float, peer: str, peer_value: float, maximise: bool = False) -> Row:
    excess = peer_value - value if maximise else value - peer_value
    ratio = value / peer_value if peer_value else None
    target = "no lower" if maximise else "no higher"
    return Row(work, f"{value:,.7g}", f"{peer}: {peer_value:,.7g}", ratio, target, excess <= 1e-9 * abs(value))


def memory_under(work: str, megabytes: float, limit: float) -> Row:
    return Row(work, f"{megabytes:.0f} MB", target=f"under {limit:.0f} MB", met=megabytes < limit)


def linear_growth(work: str, small: float, large: float) -> Row:
    target = f"near linear (at most {LINEAR}x)"
    return Row(work, f"{large / small:.1f}x", target=target, met=large <= LINEAR * small)


def count(hits: Sequence[bool]) -> str:
    return f"{sum(hits)} of {len(hits)}"


def share(work: str, hits: Sequence[bool], least: float = 1.0, peer: str = "") -> Row:
    target = "all" if least == 1 else f"at least {least:.0%}"
    return Row(work, count(hits), peer, target=target, met=sum(hits) / len(hits) >= least)
