# Calls with congestion control on traces of cellular networks, which lose only what overflows their queue.
trace_quality:
  _target_: framemend.bench.quality.QualitySuite
  experiment: call
  clips: foreman_cif
  frames: null
  settings:
    - source.fps=30
    - source.seconds=30
    - congestion=gcc
    - channel=none
    - study.analyses=[]
    - only=[webrtc,best]
    - metrics=[psnr_y,vmaf]
  runs:
    4G: ["network.trace={data}/networks/4G_700kbps.json"]
    AT&T LTE: ["network.trace={data}/networks/ATT-LTE-driving-2016.up"]
    Verizon LTE: ["network.trace={data}/networks/Verizon-LTE-short.down"]
  rows:
    - {metric: [psnr_y, psnr_y_p5, vmaf], variant: best, peer: webrtc}
    - {metric: stall_share, variant: best, peer: webrtc, unit: in 100}
    - {metric: [delay_p50_ms, delay_p98_ms], variant: best, peer: webrtc, unit: ms}
    - {metric: kbps, variant: best, peer: webrtc, unit: kbit/s}
