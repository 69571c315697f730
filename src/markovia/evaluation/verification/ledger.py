"""What a file claims, what has been proven so far, and the verdict on each claim."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

Verdict: TypeAlias = Literal["confirmed", "unproven", "rejected"]


class Finding(NamedTuple):
    """One claim, the verdict on it, and the reason."""

    claim: str
    verdict: Verdict
    reason: str


@dataclass
class Ledger:
    """Every number here is to be maximised. A claim within `slack` of the truth counts as true."""

    sign: int
    slack: float
    offset: float  # What the numbers here leave out, and the texts add back.
    promised: float = -math.inf  # The policy earns at least this, says the file,
    ceiling: float = math.inf  # and no policy earns more than this.
    earned: tuple[float, float] = (-math.inf, math.inf)
    optimum: tuple[float, float] = (-math.inf, math.inf)
    sampled: float = math.inf  # Episodes put the policy's value below this.
    advice: str = ""
    others: dict[str, Finding] = field(default_factory=dict)

    def promise(self, value: float, share: float) -> None:
        """Take a value as the file's claim, to within a share of itself."""
        self.promised, self.slack = value, max(self.slack, share * abs(value))

    def note_earned(self, low: float = -math.inf, high: float = math.inf) -> None:
        self.earned = max(self.earned[0], low), min(self.earned[1], high)
        self.note_optimum(low=low)

    def note_optimum(self, low: float = -math.inf, high: float = math.inf) -> None:
        self.optimum = max(self.optimum[0], low), min(self.optimum[1], high)

    def note(self, claim: str, verdict: Verdict, reason: str) -> None:
        self.others[claim] = Finding(claim, verdict, reason)

    def text(self, value: float) -> str:
        return f"{self.sign * (value + self.offset) + 0.0:.10g}"

    @property
    def promise_is_open(self) -> bool:
        return any(finding.verdict == "unproven" for finding in self._on_the_policy())

    @property
    def is_settled(self) -> bool:
        verdicts = {finding.verdict for finding in self.findings()}
        return bool(verdicts) and ("rejected" in verdicts or "unproven" not in verdicts)

    def findings(self) -> list[Finding]:
        return [*self._on_the_policy(), *self._on_the_optimum(), *self.others.values()]

    def _on_the_policy(self) -> list[Finding]:
        if self.promised == -math.inf:
            return []
        verb, least, most = (
            ("earns", "at least", "at most") if self.sign > 0 else ("pays", "at most", "at least")
        )
        claim, wanted = f"the policy {verb} {least} {self.text(self.promised)}", self.promised - self.slack
        if (high := min(self.earned[1], self.optimum[1])) < wanted:
            return [Finding(claim, "rejected", f"it {verb} {most} {self.text(high)}")]
        if self.earned[0] >= wanted:
            return [Finding(claim, "confirmed", f"it {verb} {least} {self.text(self.earned[0])}")]
        if self.ceiling < wanted:
            return [Finding(claim, "rejected", "that contradicts the file's own other bound")]
        if self.sampled < wanted:
            return [
                Finding(claim, "rejected", f"by sampled episodes, it {verb} {most} {self.text(self.sampled)}")
            ]
        return [Finding(claim, "unproven", self._shown(self.earned[0]))]

    def _on_the_optimum(self) -> list[Finding]:
        if self.ceiling == math.inf:
            return []
        beyond = "earns more" if self.sign > 0 else "pays less"
        claim, (low, high) = f"no policy {beyond} than {self.text(self.ceiling)}", self.optimum
        if low > self.ceiling + self.slack:
            return [Finding(claim, "rejected", f"one reaches {self.text(low)}")]
        if high <= self.ceiling + self.slack:
            return [Finding(claim, "confirmed", f"none {beyond} than {self.text(high)}")]
        return [Finding(claim, "unproven", self._shown(high) + self.advice)]

    def _shown(self, bound: float) -> str:
        return (
            f"only {self.text(bound)} could be proven" if math.isfinite(bound) else "no bound could be proven"
        )
