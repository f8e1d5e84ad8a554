# Two-way block interleaving.
_target_: framemend.transport.DispersedScan
groups: 2
alternate: false
