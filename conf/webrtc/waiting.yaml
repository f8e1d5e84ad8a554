# As a browser does under loss, each frame waits a round trip, so that a resent packet comes in time.
defaults: [call, _self_]
wait_round_trips: 1
