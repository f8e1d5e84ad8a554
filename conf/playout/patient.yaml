# The same with less than a browser's wait for a resent packet, and with patience for any damage.
defaults: [selective, _self_]
least_ms: 0
patience_ms: 130
least_damage: 0
round_trips: 0.75
