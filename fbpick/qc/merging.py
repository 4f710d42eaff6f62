"""Joining the findings of a survey's partitions into one list."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from fbpick.core.findings import Finding, distinct

# After this many findings of one wording, the rest are counted and not spelt out.
_MOST_ALIKE = 12
_NUMBERS = re.compile(r"[-+]?\d[\d.e+-]*(?:(?:, | and | to )[-+]?\d[\d.e+-]*)*")


def merge_findings(parts: Sequence[tuple[tuple[int, int], list[Finding]]]) -> list[Finding]:
    """Merge the findings of partitions, each given with its first and last shot.

    What every partition says in the same words is said once, of the whole survey. Anything else
    begins with the shots among which it was found.
    """
    if len(parts) == 1:
        return parts[0][1]
    found: dict[tuple[str, str], list[tuple[tuple[int, int], Finding]]] = defaultdict(list)
    for span, findings in parts:
        for finding in findings:
            found[finding.kind, _NUMBERS.sub("#", finding.message)].append((span, finding))
    merged = []
    for alike in found.values():
        findings = [finding for _, finding in alike]
        if len(alike) == len(parts) and len({finding.message for finding in findings}) == 1:
            merged.append(_joined(findings, findings[0].message))
            continue
        findings = sorted((_among(*each) for each in alike), key=lambda f: not f.serious)
        merged += findings[:_MOST_ALIKE]
        if rest := findings[_MOST_ALIKE:]:
            more = f" There are {len(rest) - 1} more findings like this one." * (len(rest) > 1)
            merged.append(_joined(rest, rest[0].message + more))
    return merged


def _among(span: tuple[int, int], finding: Finding) -> Finding:
    return replace(finding, message=f"Among shots {span[0]} to {span[1]}: {finding.message}")


def _joined(findings: list[Finding], message: str) -> Finding:
    return replace(
        findings[0],
        message=message,
        shots=distinct([shot for finding in findings for shot in finding.shots]),
        channels=distinct([channel for finding in findings for channel in finding.channels]),
        serious=any(finding.serious for finding in findings),
    )
