"""What the peers are allowed, so that together they take about an hour. The manual states both."""

CPU_CAP = 400  # seconds for one calibration, simulator included
SBI_MOST_RUNS = 2000  # it is given every task whose budget is no larger
