"""Time and memory of 30,000 tiny points against 3,000.

python benchmarks/sweep_points.py
"""

from sweep_timing import sweep

JOB = """
seed = 1
graph = "cycle:10"
[game]
b_over_c = {{from = 2, to = 20, count = 10}}
sigma_rel = [0.5, 1]
[[landscape]]
kind = "correlated"
length = 1
count = {count}
[fixation]
method = "count"
runs = 100
"""


def main() -> None:
    sweep(JOB.format(count=1))  # compiles
    costs = []
    for points in (20, 3_000, 30_000):
        costs.append(sweep(JOB.format(count=points // 20)))
        print(f"{points:6,} points {costs[-1]}", flush=True)
    _, few, many = costs
    print(
        f"ten times the points: {many.wall / few.wall:.1f}x the time, {many.cpu / few.cpu:.1f}x "
        f"the CPU, {many.megabytes / few.megabytes:.1f}x the memory"
    )


if __name__ == "__main__":
    main()
