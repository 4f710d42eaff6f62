"""Putting findings before the user."""

import logging
from collections.abc import Sequence
from typing import Any

from fbpick.core.findings import Finding, summarise

log = logging.getLogger(__name__)
REVIEW = "Look at the picks with fbpick review, and check the positions."


def announce(findings: Sequence[Finding], name: str, in_summary: bool = True) -> dict[str, Any]:
    """Log each finding as a warning, and return the ``verdict`` and the ``findings``.

    The log's records carry ``in_summary``, so that a command that prints its summary can skip them.
    """
    for finding in findings:
        log.warning(
            "%s: %s %s", name, finding.message, finding.action, extra={"in_summary": in_summary}
        )
    return summarise(findings)
