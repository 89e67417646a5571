"""What an append or a correction did with its runs, in a planner's words."""

from yieldplan.records import RunChanges
from yieldplan.report.wording import Grid


def tally(changes: RunChanges) -> str:
    """Empty where all runs were simply added."""
    counts = {
        "added": changes.added_run_count,
        "corrected": changes.corrected_run_count,
        "removed": changes.removed_run_count,
        "stored already": changes.unchanged_run_count,
        "stored with other values": changes.differing_run_count,
    }
    parts = (f"{count:,} {what}" for what, count in counts.items() if count)
    return f"Runs: {', '.join(parts)}." if sum(counts.values()) > changes.added_run_count else ""


def differences(changes: RunChanges, sent: str = "In the file") -> Grid:
    sides = ["Before", "After"] if changes.corrected_run_count else ["Stored", sent]
    rows = [
        [
            d.run_id,
            d.field.removeprefix("observed_").removeprefix("attributes."),
            d.stored or "(blank)",
            d.sent,
        ]
        for d in changes.differences
    ]
    return Grid(["Run", "Column", *sides], rows)
