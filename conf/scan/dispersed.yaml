# H.264's dispersed slice groups.
_target_: framemend.transport.DispersedScan
groups: 4
alternate: false
