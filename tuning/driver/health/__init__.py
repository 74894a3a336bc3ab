"""Telling a bad machine from a bad configuration.

The loop asks `NodeHealth` alone. That puts each result before the kinds of `Evidence`, which are `Slowness` and
`Failures`. Each only decides, and has a `Custody` hold results, make control runs, withdraw and leave nodes out.
"""
