"""Getting blocks of runs solved, in this process or on Ray."""

MAX_WORKERS = 10_000
WAIT_SECONDS = 600.0  # for a free CPU: long enough for an autoscaler to bring a node up
JOB_ADDRESS = "http://127.0.0.1:8265"
