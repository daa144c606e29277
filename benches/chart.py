"""Draws docs/performance.svg from the table of single queries in docs/performance.md."""

from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent.parent / "docs"


def main() -> None:
    section = (DOCS / "performance.md").read_text().split("### Single queries")[1].split("###")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.endswith("× |")]
    ratios = [float(row[-1].rstrip("×")) for row in rows]

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "nigh"})
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    bars = axes.barh([f"{row[0]}, k = {row[1]}" for row in rows], ratios, color="#3572a5")
    axes.bar_label(bars, fmt="%.2f×", padding=3)
    axes.axvline(1, color="#d9822b", label="kiddo")
    axes.invert_yaxis()
    axes.set_xlabel("Queries a second on one thread, relative to kiddo")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "performance.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
