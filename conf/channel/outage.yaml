# Losses by time: everything that is sent during an outage. All variants meet the same outages.
_target_: framemend.network.OutageChannel
loss_rate: ${loss_rate}
outage_ms: 60  # Their mean length.
