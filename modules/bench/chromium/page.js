// Both ends of a call in one page. The sender writes each frame's number into a strip below the picture, and the
// receiver reads it back, so that every frame has a time of capture and a time of showing on one clock.
const post = async (path, body = {}) => (await fetch(path, {method: "POST", body: JSON.stringify(body)})).json();
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const options = await post("/options");
const clip = new Uint8Array(await (await fetch("/clip")).arrayBuffer());
const width = options.width, height = options.height + options.strip;
const frameBytes = (width * height * 3) / 2, stored = clip.length / frameBytes;
const BITS = 12, cell = width / BITS, DARK = 30, LIGHT = 220;
const sent = [], shown = [];

function source(number) {
  const last = stored - 1, place = last - Math.abs(last - (number % Math.max(2 * last, 1)));
  return clip.subarray(place * frameBytes, (place + 1) * frameBytes);
}

function numbered(number) {
  const picture = source(number).slice();
  for (let y = options.height; y < height; y++) {
    for (let x = 0; x < width; x++) picture[y * width + x] = (number >> Math.floor(x / cell)) & 1 ? LIGHT : DARK;
  }
  return picture;
}

async function watch({track}) {
  const reader = new MediaStreamTrackProcessor({track, maxBufferSize: 30}).readable.getReader();
  const picture = new Uint8Array(frameBytes), row = (height - options.strip / 2) * width;
  for (;;) {
    const {value: frame} = await reader.read(), time = performance.now();
    await frame.copyTo(picture);
    frame.close();
    let number = 0, error = 0;
    for (let bit = 0; bit < BITS; bit++) number |= (picture[row + Math.floor((bit + 0.5) * cell)] > 128) << bit;
    const truth = source(number), pixels = width * options.height;
    for (let place = 0; place < pixels; place++) error += (picture[place] - truth[place]) ** 2;
    shown.push([number, time, error / pixels]);
  }
}

// The lowest, the first and the highest rate are all the same, which switches congestion control off.
function pinned(sdp) {
  const rates = ["min", "start", "max"].map((which) => `x-google-${which}-bitrate=${options.kbps}`).join(";");
  return `${sdp}a=fmtp:${sdp.match(/a=rtpmap:(\d+) VP8/)[1]} ${rates}\r\n`;
}

// Neither end learns the other's address. The caller is given the relay's, and the callee answers whoever calls.
async function connect(track) {
  const caller = new RTCPeerConnection(), callee = new RTCPeerConnection();
  const line = caller.addTransceiver(track, {direction: "sendonly", sendEncodings: [{maxBitrate: 1000 * options.kbps}]});
  const wanted = ["video/VP8", "video/rtx", ...(options.fec ? ["video/red", "video/ulpfec"] : [])];
  line.setCodecPreferences(RTCRtpReceiver.getCapabilities("video").codecs.filter((own) => wanted.includes(own.mimeType)));
  callee.ontrack = watch;
  const bare = (sdp) => sdp.replace(/a=candidate.*\r\n/g, "");
  await caller.setLocalDescription();
  await callee.setRemoteDescription({type: "offer", sdp: bare(caller.localDescription.sdp)});
  await callee.setLocalDescription();
  while ([caller, callee].some((end) => end.iceGatheringState !== "complete")) await sleep(20);
  const answer = callee.localDescription.sdp;
  const {port} = await post("/callee", {port: Number(answer.match(/udp \d+ 127\.0\.0\.1 (\d+)/)[1])});
  await caller.setRemoteDescription({type: "answer", sdp: options.pinned ? pinned(bare(answer)) : bare(answer)});
  await caller.addIceCandidate({sdpMLineIndex: 0, candidate: `candidate:1 1 udp 2122260223 127.0.0.1 ${port} typ host`});
  await line.sender.setParameters({...line.sender.getParameters(), degradationPreference: "maintain-resolution"});
  while (caller.connectionState !== "connected") await sleep(20);
  return [caller, callee];
}

try {
  const track = new MediaStreamTrackGenerator({kind: "video"}), writer = track.writable.getWriter();
  window.ends = await connect(track);
  await post("/begin");
  const start = performance.now();
  for (let number = 0; number < options.frames; number++) {
    await sleep(start + (1000 * number) / options.fps - performance.now());
    const picture = numbered(number);
    sent.push(performance.now());
    const timestamp = Math.round(1000 * sent[number]);
    writer.write(new VideoFrame(picture, {format: "I420", codedWidth: width, codedHeight: height, timestamp}));
  }
  await sleep(options.last_wait_ms);
  await post("/done", {sent, shown});
} catch (error) {
  await post("/done", {error: String(error)});
}
