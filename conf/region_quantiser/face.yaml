# A quantiser for each region, as offsets on H.264's scale: -6 halves the step. Needs a roi.
_target_: framemend.protect.RegionQuantiser
face: -4
shoulder: 0
background: 0
