"""Workers on Ray: one actor on each node where the study holds CPUs.

`session` starts or joins Ray, and gives a `RayPool`, which places blocks on nodes. `HeldNodes` decides which nodes
those are, from the `Leases` that the cluster grants. A `Node` is the driver's end of one `NodeActor`. Where mbotune
starts Ray itself, `own_node` does that.
"""

SAME_PRIORITY = {"RAY_worker_niceness": "0"}  # Ray would run its workers, and so a user's solver, at nice 15
OWN_LABEL = "mbotune-own-node"  # of the nodes that mbotune has started, which have the very Python of the driver
