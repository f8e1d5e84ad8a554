# Whether the default concealer ever does worse than copy. See docs/concealers.md.
harm_quality:
  _target_: framemend.bench.harm.HarmSuite
  concealers: [multi_hypothesis]
  trials: 8
  clips:
    foreman: {path: video/foreman_cif.mp4}
    stefan: {path: video/stefan_cif.mp4}
    football: {path: video/football_cif.mp4}
    news: {path: video/news_cif.mp4}
    bus: {path: video/bus_cif.mp4}
    mobile: {path: video/mobile_cif.mp4}
    akiyo: {path: video/akiyo_cif.mp4}
    carphone: {path: video/carphone_qcif.mp4}
    claire: {path: video/claire_qcif.mp4}
    grandma: {path: video/grandma_qcif.mp4}
    miss america: {path: video/miss_am_qcif.mp4}
    head in 720p: {path: recordings/hevc_2160p.ts, size: 1280x720, frames: null}
    whiteboard in 720p: {path: train/whiteboard_1080p.mp4, size: 1280x720, start: 400, step: 24, frames: null}
  converted: [bus, foreman]
  single: [whole frames]
  losses:
    whole frames: {loss_rate: 0.05, codec: {_target_: framemend.codec.H264Codec, slice_rows: null}}
    fragments: {loss_rate: 0.03, codec: {_target_: framemend.codec.H264Codec, slice_rows: null, mtu: 1200}}
    slices: {loss_rate: 0.1, codec: {_target_: framemend.codec.H264Codec}}
    B frames: {loss_rate: 0.03, codec: {_target_: framemend.codec.H264Codec, slice_rows: null, mtu: 1200, b_frames: 3}}
    HEVC fragments: {loss_rate: 0.03, codec: {_target_: framemend.codec.HEVCCodec, slices: 1, mtu: 1200}}
    VP8 frames: {loss_rate: 0.05, codec: {_target_: framemend.codec.VP8Codec}}
