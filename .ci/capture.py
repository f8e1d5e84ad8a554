"""Write a capture of ten frames of H.264, one of which loses a packet."""

import sys
from pathlib import Path

from framemend import open_clip
from framemend.bench.repair import _packets, _payloads, _write_capture
from framemend.codec import H264Codec

packets = list(_packets(_payloads(H264Codec(mtu=300), open_clip(frames=10, size="qcif")), loss_rate=0))
del packets[-4]
_write_capture(Path(sys.argv[1]), packets)
