# Every key is described in docs/experiments.md.
defaults:
  - _self_
  - codec: block
  - packetizer: row
  - scan: raster
  - parity: null
  - fec: null
  - roi: null
  - channel: gilbert
  - concealer: null
  - shape_concealer: null
  - restorer: null
  - intra_refresh: null
  - region_quantiser: null
  - loss_aware: null
  - retransmit: null
  - keyframe_request: null
  - feedback: null
  - webrtc: null
  - protections: null
  - congestion: null
  - playout: null
  - metrics: [psnr_y, psnr_y_roi, psnr_y_lost, ssim_y]
  - experiment: conceal
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

source:
  path: null  # null is the built-in clip.
  frames: null
  start: 0
  step: 1
  size: null
  fps: null
  raw_size: null
  raw_format: null
  masks: null
  mask_object: null
  faces: null
  faces_from: null  # The number that the table of faces gives to the first frame.
  seconds: null  # Plays the frames forwards and backwards for so long.

trials: 8
seed: 0
seed_per_clip: false  # Draw other losses for each clip of a sweep.
ci95: null  # Stop before `trials` once the objective's metric is known this closely.
loss_rate: [0.01, 0.05, 0.1, 0.2]
spare_first_frame: true
warm_up_seconds: 0  # The frames before then do not count towards delays, stalls and freezes.
network:
  round_trip_ms: ${usual_round_trip_ms:}  # The least that the trace states, or else 100.
  playout_ms: null  # How long a frame waits for repairs before it is shown; null waits for them all.
  report_loss: 0  # The share of the receiver's reports that the back channel loses.
  header_bytes: 0  # What the network adds to every packet; IPv4, UDP and RTP take 40.
  capacity_kbps: null  # A bottleneck: a number, or steps such as [[0,1000],[40,2500]] of a second and a rate.
  trace: null  # A file with the capacity over time, in place of capacity_kbps.
  trace_loss: true  # Whether the losses that this file states apply too.
  queue_ms: 300  # The bottleneck drops a packet that would wait longer.
  jitter_ms: 0  # The longest random delay of a packet, which can overtake others.
  loss_timeout_ms: 1000  # When the receiver misses a packet that no later one follows; 0 knows of each loss at once.
rate:
  kbps: null  # A total rate to meet, or
  match: null  # the variant whose total rate to meet,
  by: codec  # by adjusting the codec or the fec for the whole clip, or live, as the call goes.

parity: null
fec: null
roi: null
concealer: null
shape_concealer: null
restorer: null
intra_refresh: null
region_quantiser: null
loss_aware: null
retransmit: null
keyframe_request: null
feedback: null
webrtc: null
protections: {}  # Any further ones, by name: +protections.NAME._target_=CLASS
congestion: null
playout: null

metrics: {}

description: ""
study:
  _target_: framemend.experiments.studies.link.LinkStudy
variants: {}
conditions: {}
enabled: true  # A variant that sets it to false or null is left out.
only: null  # The variants to run; null is all.
baseline: null  # The variant that others are compared with; null is the first after lossless.
# A list under a stage's key of one of these names makes one condition for each value.
axes: [loss_rate, burst_length, errors, bit_error_rate, quantiser, qp, kbps, alpha,
       round_trip_ms, playout_ms, report_loss, header_bytes, assumed_loss,
       capacity_kbps, queue_ms, jitter_ms, outage_ms]
objective:  # What the run returns to a sweeper: the mean of the rows that match.
  metric: null  # null is the experiment's first.
  variant: null  # null is the last.
  condition: null  # null is all.

out: null  # null makes a name under runs/.
overwrite: false
videos: false
export: null  # y4m or png: the pictures and masks of every trial, without loss.
device: auto
threads: null
chunk: null  # Trials in a batch.

hydra:
  output_subdir: null
  callbacks:
    optimum:
      _target_: framemend.experiments.optimum.PrintOptimum
  run:
    dir: .
  sweep:
    dir: ${sweep_folder:${out},${hydra.runtime.choices.experiment}}
    subdir: .
