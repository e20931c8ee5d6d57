"""A bar for each figure, with a line for its spread over the rounds."""

from html import escape
from statistics import median

from bench.figure import Figure

LABELS, BARS, VALUES, ROW, TOP = 290, 400, 150, 24, 44


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(words)}</text>'


def bar(figure: Figure, y: int, scale: float) -> str:
    low, high = (LABELS + scale * end(figure.results()) for end in (min, max))
    ours = figure.at_least is not None or figure.at_most is not None or "Graft" in figure.name
    value = f"{median(figure.values):.3g} {figure.unit}"
    return "\n".join([
        text(LABELS - 8, y + 13, figure.name, 'text-anchor="end"'),
        f'<rect x="{LABELS}" y="{y}" width="{scale * figure.result():.1f}" height="17" '
        f'fill="{"#2a7f62" if ours else "#9aa0a6"}"/>',
        f'<path d="M{low:.1f} {y + 8.5}H{high:.1f}" stroke="#202124"/>',
        text(high + 8, y + 13, f"{figure.result():.2f} ({value})" if figure.baseline else value)])


def draw(figures: list[Figure], machine: str) -> str:
    scale = BARS / max(max(figure.results()) for figure in figures)
    width, height = LABELS + BARS + VALUES, TOP + ROW * len(figures) + 28
    last = figures[-1]
    title = f"As a share of the {last.baseline_name}" if last.baseline else f"In {last.unit}"
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        'font-family="sans-serif" font-size="13" fill="#202124">',
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
        text(LABELS, 26, title, 'font-size="15" font-weight="bold"'),
        *(bar(figure, TOP + ROW * row, scale) for row, figure in enumerate(figures)),
        text(LABELS, height - 10, machine, 'fill="#5f6368" font-size="11"'), "</svg>", ""])
