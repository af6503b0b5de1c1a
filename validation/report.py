"""What a study returns."""

from dataclasses import dataclass, field


@dataclass
class Report:
    """Markdown, and the claims that did not hold. A failed claim is printed in the page too."""

    parts: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def add(self, text: str) -> None:
        self.parts.append(text)

    def require(self, holds: object, claim: str) -> None:
        if not holds:
            self.failures.append(claim)

    @property
    def text(self) -> str:
        return "\n\n".join([*self.parts, *(f"**Does not hold:** {claim}." for claim in self.failures)])
