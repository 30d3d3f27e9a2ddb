"""The content of the page about a benchmark, which `templates/benchmark.html` lays out."""

from qdp_gym.benchmarking import tables
from qdp_gym.benchmarking.result import Benchmark
from qdp_gym.report.figures.comparison import training_time_chart
from qdp_gym.report.pages.rendering import render


def benchmark_page(title: str, benchmark: Benchmark) -> str:
    """Render the page about a benchmark."""
    return render(
        "benchmark.html",
        title,
        benchmark._description,
        method_table=tables.by_method(benchmark.rows),
        notes=list(tables.notes(benchmark.scales, benchmark.trials)),
        training_time_chart=training_time_chart(benchmark.rows),
        problem_table=tables.by_problem(benchmark.rows, benchmark.trials),
        scale_table=tables.by_scale(benchmark.scales),
    )
