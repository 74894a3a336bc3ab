"""Getting runs made, in this process or on Ray.

A run travels like this:

1. The driver submits it, in a `Piece`, to the `Dispatcher`, where it waits in the `RunQueue`.
2. When the `Pool` has room, the dispatcher cuts a `Block` off the queue, and starts it on a node.
3. A `Worker` on that node calls the solver: in a thread of the `ThreadPool`, or of an actor of the `RayPool`.
4. The pool answers each block once. The dispatcher returns its results, or leaves a lost one to `Retries`.
"""

MAX_WORKERS = 10_000
WAIT_SECONDS = 600.0  # for a free CPU: long enough for an autoscaler to bring a node up
JOB_ADDRESS = "http://127.0.0.1:8265"
